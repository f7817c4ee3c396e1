"""The launchers, against stand-ins for the cloud's and the cluster's commands."""

import os
import shlex
import subprocess
from pathlib import Path

import pytest

LAUNCH = Path(__file__).parents[2] / "launch"
FLAGS = ["--config=put", '--workdir=gs://b/it\'s "a" $(run); `x` & *']
PLACE = dict.fromkeys(["TPU_NAME", "ZONE", "TPU_TYPE", "TPU_RUNTIME", "CLUSTER", "WORKLOAD"], "a b")


def launch(script, *arguments, **variables):
    command = [LAUNCH / script, *arguments]
    environment = {"PATH": os.environ["PATH"]} | variables
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def printed(script, *arguments):
    result = launch(script, "--print", *arguments, **PLACE)
    assert result.returncode == 0, result.stderr
    return [shlex.split(line) for line in result.stdout.splitlines()]


def test_one_machine_gets_the_arguments_as_given():
    (command,) = printed("gpu.sh", "train", *FLAGS)
    assert command[-3:] == ["train", *FLAGS]


@pytest.mark.parametrize("script", ["tpu.sh", "xpk.sh"])
def test_workers_get_the_arguments_as_given(script):
    (command,) = printed(script, "run", *FLAGS)
    assert "--zone=a b" in command
    remote = shlex.split(command[-1].removeprefix("--command="))
    assert remote[-4:] == ["train", "--distributed", *FLAGS]


def stand_ins(folder, **scripts):
    for name, body in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    return f"{folder}:{os.environ['PATH']}"


@pytest.mark.parametrize(("status", "requeued"), [(0, False), (1, False), (143, True)])
def test_a_slurm_job_queues_again_only_after_saving(tmp_path, status, requeued):
    _, command = printed("slurm.sh", "--gpus-per-node=4", "--", *FLAGS)
    path = stand_ins(tmp_path, srun=f'printf "%s\\n" "$@"; exit {status}', scontrol='echo "$@" >&2')
    job = subprocess.run(
        ["/bin/sh", "-c", command[-1].removeprefix("--wrap=")],
        env={"PATH": path, "SLURM_JOB_ID": "7"},
        capture_output=True,
        text=True,
    )
    assert job.stdout.splitlines()[-2:] == FLAGS and "URBANJAX_ACCELERATOR=cuda12" in job.stdout
    assert (job.returncode, job.stderr) == (status, "requeue 7\n" * requeued)


@pytest.mark.parametrize(("state", "status"), [("SUSPENDED", 0), ("ACTIVE", 2)])
def test_a_slice_is_replaced_only_after_a_preemption(tmp_path, state, status):
    gcloud = f"""cd {shlex.quote(str(tmp_path))}; echo $4 >>calls
        case "$4 $*" in
          create*) touch new ;;
          describe*) [ -e new ] && echo ACTIVE || echo {state} ;;
          *--distributed*) [ -e new ] ;;
        esac"""
    path = stand_ins(tmp_path, gcloud=gcloud, sleep="", git="", rm="")
    assert launch("tpu.sh", "resume", *FLAGS, PATH=path, **PLACE).returncode == status
    again = ["delete", "create", "describe", "scp", "ssh", "ssh"] if status == 0 else []
    assert (tmp_path / "calls").read_text().split() == ["ssh", "describe", *again]


def test_a_missing_setting_gets_one_line():
    result = launch("tpu.sh", "--print", "create", TPU_NAME="a")
    assert result.returncode == 2 and result.stderr.count("\n") == 1 and "ZONE" in result.stderr
