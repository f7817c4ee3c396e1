"""Kills a run at random moments, half of them during a save, and compares it with an unbroken one.

python benchmarks/kills.py [CONFIG] [KILLS]
"""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

from urbanjax.training.runs import Checkpoints


def start(config, folder, steps):
    command = [sys.executable, "-m", "urbanjax", "train", f"--config={config}"]
    command += [f"--workdir={folder}", f"--compilation-cache={folder.parent / 'cache'}"]
    command += [f"--config.num_steps={steps}", "--config.checkpoint_every=40"]
    return subprocess.Popen(command, stderr=subprocess.DEVNULL)


def partial_saves(folder):
    return set(folder.glob("checkpoints/*tmp*"))


def main(config="bicycle:tiny,pane_labels", kills=20):
    rng, during, steps = random.Random(0), 0, 150 * int(kills)
    with tempfile.TemporaryDirectory() as scratch:
        broken, whole = Path(scratch, "broken"), Path(scratch, "whole")
        for kill in range(int(kills)):
            stale, job, seen = partial_saves(broken), start(config, broken, steps), set()
            # Waiting for saves, and not for seconds, puts the kills amid the training.
            while job.poll() is None and len(seen) < 2:
                seen |= partial_saves(broken) - stale
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 1.5 if kill % 2 else 0.01))
            job.kill()
            if job.wait() != -9:
                raise RuntimeError(f"the run ended by itself before kill {kill + 1}")
            during += bool(partial_saves(broken) - stale)
        if any([start(config, folder, steps).wait() for folder in (broken, whole)]):
            raise RuntimeError("a run failed")
        ours, theirs = (jax.tree.leaves(Checkpoints(f).restore()) for f in (broken, whole))
        same = all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))
        logs = len({(folder / "metrics.jsonl").read_text() for folder in (broken, whole)}) == 1
        print(f"{kills} kills, {during} during a save; same state: {same}; same metrics: {logs}")


if __name__ == "__main__":
    main(*sys.argv[1:])
