"""Steps for platforms that this machine does not have."""

import json
import os
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest

from urbanjax.align.vote import Search, Terms, search_and_vote
from urbanjax.cli.main import main
from urbanjax.solvers import nd2d
from urbanjax.training.configs import load_config
from urbanjax.training.dry_run import abstract_step, tpu


def for_cuda(function, *arguments):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


@pytest.mark.parametrize(
    "name",
    [
        "put",
        "cut",
        "normals",
        "normals_paired",
        "alis",
        "flow",
        "refiner",
        "sean",
        "bicycle",
        "painter",
        "labeller",
        "mender",
        "bricks",
    ],
)
def test_every_step_lowers_for_cuda(name):
    step, *shapes = abstract_step(load_config(f"{name}:tiny"))
    assert "stablehlo.convolution" in for_cuda(lambda state, batch: step(state, batch, 0), *shapes)


def test_a_step_on_packed_examples_lowers_for_cuda():
    step, *shapes = abstract_step(load_config("bicycle:tiny,roof_labels", {"packed": True}))
    assert "sides" in shapes[1]
    assert "stablehlo.convolution" in for_cuda(lambda state, batch: step(state, batch, 0), *shapes)


def test_nd2d_and_the_aligners_step_lower_for_cuda():
    plane, picture = np.ones((16, 16), np.float32), np.zeros((16, 16, 3), np.uint8)
    assert "stablehlo.while" in for_cuda(nd2d, plane, picture / 1, plane > 0, 0.5)
    arguments = 0, picture, plane > 0, picture, plane > 0, picture, Terms(2.0, plane)
    offsets = np.zeros((2, 10, 10, 2), np.int32)
    text = for_cuda(lambda *x: search_and_vote(*x, Search(7, 1, 2)), *arguments, offsets)
    assert "slice_sizes = array<i64: 1, 98>" in text  # Whole rows of the table of patches.


def without_network():
    """A command prefix that cuts a process off from every network, or a skip."""
    for prefix in (["unshare", "-n"], ["unshare", "-rn"]):
        if shutil.which("unshare") and not subprocess.run([*prefix, "true"]).returncode:
            return prefix
    pytest.skip("libtpu is only loaded under `unshare -n`, which does not work here")


@pytest.mark.skipif(
    not os.getenv(tpu.FOLDER_VARIABLE), reason=f"set {tpu.FOLDER_VARIABLE} to a folder with libtpu"
)
def test_sean_compiles_for_a_tpu_at_one_example_a_chip():
    flags = "--config=sean:tiny", "--dry-run", "--topology=v5e-4", "--quick"
    command = *without_network(), sys.executable, "-m", "urbanjax", "train", *flags
    report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert (report["devices"], report["examples_per_device"], report["fits"]) == (4, 1, True)
    # Weights and both of Adam's moments lie on every chip.
    assert 12 * sum(report["weights"].values()) < report["bytes_per_device"] < 2**30
    parts = report["estimate"]["compute_seconds"], report["estimate"]["exchange_seconds"]
    assert min(parts) > 0 and sum(parts) == report["estimated_seconds"] < 0.1
    assert report["paper_differs"]["model.code"] == 512


@pytest.mark.parametrize(
    ("name", "chips"), [("v4-8", 4), ("v5p-512", 256), ("v5litepod-16", 16), ("v6e-1", 1)]
)
def test_slices_have_googles_names(name, chips):
    assert tpu.Slice.named(name).count == chips


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--dry-run --topology=v3-8", "give one of v4, v5e, v5p, v6e"),
        ("--dry-run --topology=v4-4", "choose from v4-8, v4-16"),
        ("--dry-run --topology=v5e-8 --config.batch_size=3", "does not divide among 8 devices"),
        ("--dry-run --topology=v5e-4", "holds no libtpu; install"),
        ("--workdir=unused --topology=v5e-4", "add --dry-run"),
    ],
)
def test_a_slice_that_cannot_be_compiled_for_gets_one_line(
    flags, said, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv(tpu.FOLDER_VARIABLE, str(tmp_path))
    assert main(["train", "--config=cut:tiny", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line


PROGRAM = """
%fused (p: f32[]) -> f32[] {
  ROOT %inner = f32[] negate(%p), backend_config={"estimated_cycles":"999"}
}
%test (p: (s32[])) -> pred[] {
  %limit = s32[]{:T(128)} constant(30)
  ROOT %less = pred[] compare(%i, %limit), direction=LT
}
%body (p: (s32[])) -> (s32[]) {
  %f = f32[] fusion(%p), calls=%fused, backend_config={"estimated_cycles":"100"}
}
ENTRY %main (p: f32[]) -> f32[] {
  %w = (s32[]) while(%t), condition=%test, body=%body
  %r = (f32[10,5]{1,0:T(8,128)}, bf16[]) all-reduce(%a, %b), to_apply=%fused
  ROOT %c = f32[] copy(%p), backend_config={"estimated_cycles":"7"}
}
"""


def test_the_estimate_counts_each_trip_of_a_loop():
    assert tpu.tally(PROGRAM) == tpu.Work(3007, 1, 202, 30)
