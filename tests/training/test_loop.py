import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

from urbanjax.errors import Diverged, InputError
from urbanjax.training.configs import load_config
from urbanjax.training.loop import train
from urbanjax.training.runs import Checkpoints

CONFIG = str(Path(__file__).with_name("line_fit.py"))


def run(workdir, **overrides):
    return train(load_config(CONFIG, overrides), workdir)


def start(workdir, *flags, devices=1):
    command = [sys.executable, "-m", "urbanjax", "train", f"--config={CONFIG}", *flags]
    return subprocess.Popen(
        [*command, f"--workdir={workdir}"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"},
    )


def metrics(workdir):
    return [json.loads(line) for line in (workdir / "metrics.jsonl").read_text().splitlines()]


def assert_same(a, b):
    jax.tree.map(np.testing.assert_array_equal, a, b)


def test_a_run_learns_and_explains_itself(tmp_path):
    state = run(tmp_path, num_steps=100, checkpoint_every=25, log_every=20)
    assert state.best["line"]["slope"] == pytest.approx(3, abs=0.1)
    assert state.variables["seen"] == 100
    assert [line["step"] for line in metrics(tmp_path)] == [20, 40, 60, 80, 100]
    assert json.loads((tmp_path / "config.json").read_text())["num_steps"] == 100
    assert {path.name for path in (tmp_path / "checkpoints").iterdir()} == {"50", "75", "100"}
    assert {path.name for path in tmp_path.glob("samples/*")} == {"00000000.png", "00000100.png"}
    assert b"fit/loss" in next(tmp_path.glob("events.out.tfevents.*")).read_bytes()


def test_the_moving_average_follows_its_formula(tmp_path):
    average = run(tmp_path, num_steps=0).variables["line"]["slope"]
    for step in range(3):
        state, decay = run(tmp_path, num_steps=step + 1), min(0.9, (1 + step) / (10 + step))
        average = decay * average + (1 - decay) * state.variables["line"]["slope"]
    assert state.averages["line"]["slope"] == pytest.approx(average, rel=1e-5)


def test_more_steps_continue_as_if_planned(tmp_path):
    run(tmp_path / "a", num_steps=5)
    assert_same(run(tmp_path / "a"), run(tmp_path / "b"))
    assert metrics(tmp_path / "a") == metrics(tmp_path / "b")
    assert [line["step"] for line in metrics(tmp_path / "a") if "shrink/loss" in line] == [
        1,
        4,
        7,
        10,
    ]
    assert run(tmp_path / "a").step == 12


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_ends_like_an_unbroken_one(tmp_path, number):
    broken, log = tmp_path / "a", tmp_path / "a" / "metrics.jsonl"
    process = start(broken, "--config.num_steps=400", "--config.checkpoint_every=37")
    while process.poll() is None and not (log.exists() and log.read_text().count("\n") > 100):
        time.sleep(0.005)
    process.send_signal(number)
    status = process.wait()
    assert Checkpoints(broken).latest < 400
    if number == signal.SIGTERM:
        assert status == 143
        assert Checkpoints(broken).latest == metrics(broken)[-1]["step"]
    resumed, whole = (run(w, num_steps=400, checkpoint_every=37) for w in (broken, tmp_path / "b"))
    assert_same(resumed, whole)
    assert metrics(broken) == metrics(tmp_path / "b")


def test_four_devices_train_like_one_and_hand_over_to_it(tmp_path):
    assert start(tmp_path / "a", "--config.num_steps=8", devices=4).wait() == 0
    for folder in "ab":
        run(tmp_path / folder)
    four, one = ([line["fit/loss"] for line in metrics(tmp_path / folder)] for folder in "ab")
    np.testing.assert_allclose(four, one, rtol=1e-4)


def test_a_non_finite_loss_keeps_the_last_good_checkpoint(tmp_path):
    with pytest.raises(Diverged, match="not finite at step 8; the checkpoint of step 4 is kept"):
        run(tmp_path, poisoned_step=8)
    checkpoints = Checkpoints(tmp_path)
    assert checkpoints.latest == 4
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(checkpoints.restore()))


@pytest.mark.parametrize(
    ("change", "shown"), [({"seed": 1}, "seed 0 -> 1"), ({"num_steps": 3}, "num_steps 12 -> 3")]
)
def test_a_changed_config_is_refused(tmp_path, change, shown):
    run(tmp_path)
    before = (tmp_path / "config.json").read_text()
    with pytest.raises(InputError, match=shown):
        run(tmp_path, **change)
    assert (tmp_path / "config.json").read_text() == before


def test_a_warm_start_takes_the_weights_and_nothing_else(tmp_path):
    first = run(tmp_path / "a")
    second = run(tmp_path / "b", warm_start=str(tmp_path / "a"), num_steps=0)
    assert_same(second.best, first.variables)
    assert second.step == second.optimizers["line"][0].count == 0
    with pytest.raises(InputError, match="absent: no such model"):
        run(tmp_path / "c", warm_start=str(tmp_path / "absent"))
