"""Trains `tiny` configs on 1 device, 4 devices and 2 processes of 2, and compares their losses.

python benchmarks/layouts.py [put cut alis normals sean bicycle]
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

RECIPES = ("put", "cut", "alis", "normals", "sean", "bicycle")


def losses(recipe, processes, devices):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "urbanjax", "train", f"--config={recipe}:tiny"]
        command += [f"--workdir={folder}", "--config.batch_size=4", "--config.num_steps=3"]
        with socket.create_server(("127.0.0.1", 0)) as free:
            cluster = [f"--coordinator=127.0.0.1:{free.getsockname()[1]}", "--num-processes=2"]
        flags = [[*cluster, f"--process-id={i}"] for i in range(2)] if processes > 1 else [[]]
        env = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
        env["TFDS_DATA_DIR"] = cache  # Empty, as on a pod's first run.
        jobs = [subprocess.Popen(command + own, env=env, stdout=sys.stderr) for own in flags]
        if any([job.wait() for job in jobs]):
            raise RuntimeError(f"{recipe} failed on {processes} x {devices} devices")
        lines = map(json.loads, Path(folder, "metrics.jsonl").read_text().splitlines())
        return [value for line in lines for key, value in line.items() if key.endswith("/loss")]


def difference(ours, reference):
    """The largest, relative to a loss or to 1 if that is smaller."""
    return max(abs(a - b) / max(abs(b), 1) for a, b in zip(ours, reference, strict=True))


if __name__ == "__main__":
    for recipe in sys.argv[1:] or RECIPES:
        one = losses(recipe, 1, 1)
        four, two = (difference(losses(recipe, *layout), one) for layout in ((1, 4), (2, 2)))
        print(f"{recipe}: 4 devices differ by {four:.1e}, 2 x 2 by {two:.1e}", flush=True)
