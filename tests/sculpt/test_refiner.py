import json

import jax
import numpy as np
import pytest
from scipy import ndimage

import urbanjax
from urbanjax.cli.main import main
from urbanjax.data import rough_tiles
from urbanjax.data.rough_tiles import evened, roughened, straightened
from urbanjax.errors import InputError
from urbanjax.pretrained.refiner_model import refine_in_rounds
from urbanjax.sculpt import generate_heights
from urbanjax.training.configs import load_config
from urbanjax.views.town_maps import District, decode, encode, fields_of, halved


@pytest.fixture(scope="module")
def refined_row():
    """A flat row's wavering before and after the shipped refiner, and its built share."""
    heights, district = np.zeros((48, 48), np.float32), District(0.2, 8, 9, 0, 1)
    heights[18:28] = 8
    rough = roughened(encode(fields_of(heights, 1.0), district), 1.0, np.random.default_rng(0))
    model, given = urbanjax.load_model("refiner"), np.zeros((1, 96, 96, 2), np.float32)
    inputs = rough[None], given, given[..., :1] > 0, np.float32([8]), jax.random.key(0)[None]
    fine = np.asarray(refine_in_rounds(model.generator, (1.0,), model.params, *inputs))[0]

    def wavering(encoded, zoom):
        """Of the distance to the wall along a line beside it, and of the roof along its middle."""
        fields = decode(encoded, district)[:, 6 * zoom : -6 * zoom]
        return np.array([fields[17 * zoom, :, 0].std(), fields[23 * zoom, :, 1].std()])

    return wavering(rough, 1), wavering(fine, 2), (decode(fine, district)[..., 0] > 0).mean()


def test_the_shipped_refiner_straightens_a_wavering_front(refined_row):
    before, after, built = refined_row
    assert (after < 0.6 * before).all()
    assert built == pytest.approx(10 / 48, abs=0.03)


@pytest.mark.xfail(strict=True, reason="it leaves 0.17 m, partly in steps that it invents")
def test_the_shipped_refiner_levels_a_flat_roof_to_a_decimetre(refined_row):
    _, (_, roof), _ = refined_row
    assert roof < 0.1


def test_a_refiner_is_trained_in_stages_and_used(tmp_path):
    first, second, style = (tmp_path / name for name in ("first", "second", "style"))
    assert main(f"train --config=refiner:tiny --workdir={first}".split()) == 0
    start = f"--config.warm_start={first} --config.seed=1"
    assert main(f"train --config=refiner:tiny --workdir={second} {start}".split()) == 0
    assert main(f"export {second} --out {tmp_path}/model".split()) == 0
    card = (tmp_path / "model/README.md").read_text()
    assert card.count("urbanjax train --config=refiner:tiny") == 2
    assert "Stage 1 took 4 steps" in card

    with pytest.raises(InputError, match="4 m a pixel"):
        generate_heights((20, 20), refiner=urbanjax.load_model(tmp_path / "model"))
    town = urbanjax.load_model("town").replace(pixel_size=4.0)
    urbanjax.pretrained.save_model(style, town, "")
    command = f"sculpt --config=sculpt:tiny --style {style} --out {tmp_path}/a.ply"
    for extra, used in (("", False), (f" --refiner {tmp_path}/model", True)):
        assert main((command + extra).split()) == 0
        additions = json.loads((tmp_path / "a.report.json").read_text())["additions"]
        assert ("refiner" in additions) == used


def test_a_rasters_teeth_are_evened_and_its_corners_kept():
    y, x = np.indices((96, 96)) * 0.5
    exact = np.minimum(np.minimum(x - 10, 38 - x), np.minimum(y - 10, 38 - y)).clip(-4, 4)
    even = straightened(exact + 0.2 * np.sin(2.5 * y) * (abs(x - 10) < 3), 0.5)
    assert np.abs(even[28:68, 20]).max() < 0.2 / 3
    assert (even > 0)[21:76, 21:76].all() and not (even > 0)[:20].any()


def test_evening_takes_a_rasters_ribs_off_a_roof_and_keeps_its_step():
    y, x = np.indices((40, 40)) * 0.5
    exact = 0.23 * y + 0.02 * x + 3 * (x > 10)
    error = evened(exact.round(1)) - exact
    ribs, before = (np.diff(x[4:-4, 4:-4], axis=0) for x in (error, exact.round(1) - exact))
    assert ribs.std() < 0.5 * before.std()
    assert np.abs(error[4:-4, 4:-4]).max() < 0.1


def test_a_refiner_learns_from_a_flow_models_own_tiles(tmp_path, capsys):
    flow, run = tmp_path / "flow", tmp_path / "run"
    assert main(f"train --config=flow:tiny --workdir={tmp_path}/a".split()) == 0
    assert main(f"export {tmp_path}/a --out {flow}".split()) == 0
    options = load_config("refiner:tiny", {"data.coarse": str(flow), "data.drawn": 6}).data
    batch = rough_tiles.dataset(options, "train", 0).batch(16)[0]
    # Deep in what it was given, the flow model's tile is that real tile at half the resolution.
    given = ndimage.minimum_filter(batch["drawn_known"], (1, 5, 5, 1))[:, ::2, ::2, 0]
    real = np.stack([halved(tile) for tile in batch["drawn_fields"]])
    assert given.any()
    np.testing.assert_allclose(batch["drawn_rough"][given], real[given], atol=0.01)

    command = f"train --config=refiner:tiny --workdir={run} --config.data.drawn=6"
    assert main(f"{command} --config.data.coarse=town".split()) == 2
    assert "give that pixel_size" in capsys.readouterr().err
    assert main(f"{command} --config.data.coarse={flow}".split()) == 0
    last = json.loads((run / "metrics.jsonl").read_text().splitlines()[-1])
    assert 0 <= last["generator/anchor"] < 1
