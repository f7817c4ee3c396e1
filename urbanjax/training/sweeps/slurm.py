"""Running a sweep's trials side by side on SLURM."""

import shutil
import signal
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import submitit

from urbanjax.errors import InputError
from urbanjax.progress import log
from urbanjax.training import storage
from urbanjax.training.signals import on_stop
from urbanjax.training.sweeps.runner import Runner, report
from urbanjax.training.sweeps.trials import Trial

_SLURM_DEFAULTS = {"job_name": "urbanjax", "time": 24 * 60}
_REQUEUES = 50  # How often a trial may reach its time limit and go on.


def run_on_slurm(trials: Sequence[Trial], workdir: str, options: Mapping[str, Any]) -> None:
    """Submits a job array with submitit's `options`, and waits. An interruption cancels it."""
    if not shutil.which("srun"):
        raise InputError("--slurm: there is no srun here; run this on the cluster's login node")
    folder = Path("." if storage.is_remote(workdir) else workdir) / "slurm"
    executor = submitit.SlurmExecutor(folder, max_num_timeout=_REQUEUES)
    try:
        executor.update_parameters(**_SLURM_DEFAULTS | dict(options))
        waiting = dict(zip(executor.map_array(_Task(), trials), trials, strict=True))
    except (ValueError, submitit.core.utils.FailedJobError) as error:
        raise InputError(f"--slurm: {str(error).splitlines()[0]}; check its options") from None
    log.info("Submitted %d trials; SLURM's own logs are in %s", len(trials), folder)

    def cancel() -> None:
        for job in waiting:
            job.cancel(check=False)
        waiting.clear()

    with on_stop(cancel):
        while waiting:
            time.sleep(2)
            for job, trial in list(waiting.items()):
                if job.done() and job in waiting:
                    del waiting[job]
                    if trial.result()["status"] == "pending":
                        trial.record(status="failed", error=f"job {job.job_id} is {job.state}")
                    report(trial)


class _Task:
    """What one SLURM task runs. submitit calls `checkpoint` before a time limit or preemption."""

    def __call__(self, trial: Trial) -> None:
        # SLURM may signal every process of a task, and the training must outlive the warning.
        self._runner, job = Runner(ignored=[signal.SIGUSR2]), submitit.JobEnvironment()
        self._runner.run(trial, (job.global_rank, job.num_tasks))

    def checkpoint(self, trial: Trial) -> submitit.helpers.DelayedSubmission:
        self._runner.stop()
        self._runner.wait()
        return submitit.helpers.DelayedSubmission(_Task(), trial)
