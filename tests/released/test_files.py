"""What users stored with release 0.1 opens, and gives what it gave then.

`write_files.py` wrote `files/` with that release. `sean.json` is the config of its shipped SEAN.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import urbanjax
from tests.released import write_files as made
from urbanjax import detail
from urbanjax.cli.main import main

FILES = Path(__file__).with_name("files")
EXPECTED = json.loads((FILES / "expected.json").read_text())


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(FILES / "run", tmp_path / "run")


def test_a_run_resumes_as_the_release_resumed_it(run):
    """The second new loss depends on the restored optimiser too."""
    assert main([*made.TRAIN, f"--config.num_steps={made.STEPS + 2}", f"--workdir={run}"]) == 0
    assert made.losses(run) == pytest.approx(dict(EXPECTED["losses"]), rel=1e-4)


def test_a_run_exports(run, tmp_path):
    assert main(["export", str(run), f"--out={tmp_path}/model"]) == 0
    model = urbanjax.load_model(tmp_path / "model")
    assert (model.task, model.training["step"]) == ("pane_labels", made.STEPS)
    assert model.generator.lightweight


def test_a_model_folder_paints_the_same_picture():
    picture, expected = made.painted(urbanjax.load_model(FILES / "model")), EXPECTED["painted"]
    assert np.std(expected, axis=(0, 1)).min() > 5
    assert np.abs(picture - np.array(expected)).max() <= 1


def test_a_style_and_layouts_open_whole_and_give_the_same_house(tmp_path):
    styles = detail.load_styles(FILES / "style.json")
    layouts = detail.load_layouts(FILES / "layouts.json")
    (tmp_path / "house.obj").write_text(made.HOUSE)
    house = urbanjax.load_mesh(tmp_path / "house.obj")
    result = detail.detail(house, styles, layouts=layouts)
    detail.save_styles(tmp_path / "style.json", styles)
    detail.save_layouts(tmp_path / "layouts.json", result.layouts)
    for name in ("style.json", "layouts.json"):
        assert json.loads((tmp_path / name).read_text()) == json.loads((FILES / name).read_text())
    assert made.wall_colour(result.mesh) == pytest.approx(EXPECTED["wall_colour"], abs=4)
