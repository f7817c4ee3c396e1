import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from urbanjax.cli.main import main
from urbanjax.training.sweeps import grid, named, scored, seeds, zipped
from urbanjax.training.sweeps.trials import find_sweep, plan_trials

CONFIG = str(Path(__file__).with_name("line_fit.py"))


def test_grids_zips_and_seeds_combine():
    sweep = grid({"a": [1, 2], "b": [3]}) * zipped({"c": [4, 5], "d": [6, 7]}) * seeds(2)
    assert len(sweep.variants) == 8
    assert sweep.variants[-1] == (
        ("a=2", "b=3", "c=5", "d=7"),
        {"a": 2, "b": 3, "c": 5, "d": 7, "seed": 1},
    )
    assert (sweep * scored("--x", [1, 2])).flags == (("--x=1",), ("--x=2",))
    with pytest.raises(ValueError, match="differ in length"):
        zipped({"a": [1], "b": [1, 2]})


def test_any_name_gets_a_folder_of_its_own_inside_the_workdir(tmp_path):
    names = ["../up", "..", "a/b", "a?b", "x" * 300, "é"]
    trials = plan_trials(CONFIG, named({name: {} for name in names}), str(tmp_path), {})
    folders = {Path(trial.folder).resolve().parent for trial in trials}
    assert len(folders) == len(names) and {f.parent for f in folders} == {tmp_path}


@pytest.mark.parametrize(
    ("spec", "name", "count"),
    [
        ("put:tiny", "ablation", 5),
        ("put", "blends", 2),
        ("alis:small", "ablation", 2),
        ("sean:small", "ablation", 4),
        ("sean", "baselines", 3),
        ("align:paper", "terms", 3),
        ("align:paper", "scales", 2),
    ],
)
def test_the_papers_ablations_are_distinct_configs(tmp_path, spec, name, count):
    trials = plan_trials(spec, find_sweep(spec, name), str(tmp_path), {}, ["mesh.ply"])
    assert len({json.dumps(trial.identity) for trial in trials}) == count


def test_a_sweep_goes_past_a_failure_and_then_skips_what_is_done(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    command = ["sweep", f"--config={CONFIG}", "--sweep=mixed", f"--workdir={tmp_path}"]
    monkeypatch.setattr("urbanjax.training.sweeps.runner._SECONDS_BETWEEN_LINES", 0.01)
    assert main(command) == 1
    assert "\n  Step " in capsys.readouterr().err
    with (tmp_path / "results.csv").open() as file:
        bad, *good = csv.DictReader(file)
    assert (bad["variant"], bad["status"]) == ("'=bad | $x^$", "failed")
    assert "not finite at step 3" in bad["error"]
    assert [(row["seed"], row["status"]) for row in good] == [("0", "done"), ("1", "done")]
    losses = [float(row["fit/loss"]) for row in good]
    table = (tmp_path / "results.md").read_text()
    assert f"| good | 2 | {np.mean(losses):.4g} ± {np.std(losses, ddof=1):.2g} |" in table
    assert r"=bad \| \$x^\$, seed 0: failed" in table
    assert {path.name for path in tmp_path.glob("*.png")} == {"curves.png", "samples.png"}

    for flags, count in (([], 1), (["--config.num_steps=20"], 3), (["--seeds=3"], 4)):
        capsys.readouterr()
        assert main([*command, *flags, "--dry-run"]) == 0
        lines = capsys.readouterr().out.splitlines()
        assert len(lines) == count and shlex.split(lines[0])[:2] == ["urbanjax", "train"]
    assert main([*command, "--config.ema=0.5"]) == 2
    assert "ema 0.9 -> 0.5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--config=put:tiny", "--sweep=table"], "choose from ablation, blends"),
        (["--config=put:tiny", "--sweep=ablation", "--config.sed=1"], "did you mean seed"),
        (["--config=put:tiny", "--sweep=ablation", "--slurm", "gpu"], "is no KEY=VALUE"),
        (["--config=align", "--sweep=terms"], "align's inputs after --"),
    ],
)
def test_bad_input_gets_one_line_before_any_trial(tmp_path, capsys, flags, message):
    assert main(["sweep", f"--workdir={tmp_path}", *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not list(tmp_path.iterdir())
