import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import urbanjax
from urbanjax.cli.main import main
from urbanjax.errors import InputError
from urbanjax.sculpt import generate_heights
from urbanjax.sculpt.pipeline import refiner_for
from urbanjax.solvers.flow import sample_flow
from urbanjax.urban.heightmaps import wall_direction
from urbanjax.views.town_maps import District, decode, encode, fields_of


@pytest.mark.parametrize("churn", [0.0, 0.3])
def test_the_exact_denoiser_of_a_gaussian_gives_that_gaussian(churn):
    mean, spread = 0.7, 0.5

    def denoise(x, time):
        t = time[:, None, None, None]
        return mean + t * spread**2 * (x - t * mean) / ((t * spread) ** 2 + (1 - t) ** 2)

    given, known = jnp.full((1, 64, 64, 2), 9.0), jnp.zeros((1, 64, 64, 1), bool).at[:, 0].set(True)
    made = np.asarray(sample_flow(denoise, given, known, jax.random.key(0)[None], 200, churn))
    assert (made[0, 0] == 9).all()
    assert (made[0, 1:].mean(), made[0, 1:].std()) == pytest.approx((mean, spread), abs=0.04)


def test_fields_hold_a_house_and_survive_encoding():
    heights = np.zeros((40, 60), np.float32)
    heights[10:26, 10:50] = 70
    fields = fields_of(heights, 0.5)
    np.testing.assert_array_equal(np.where(fields[..., 0] > 0, fields[..., 1], 0), heights)
    assert fields[13, 30, 0] == pytest.approx(1.75) and fields[7, 30, 0] == pytest.approx(-1.25)
    district = District.of(fields, 0.5)
    # A house of 8 x 20 m, whose long walls run across the picture.
    assert district == pytest.approx((160 / 600, 70, 2 * 160 / 56, 0, 24 / 56))
    np.testing.assert_allclose(decode(encode(fields, district), district), fields, atol=1e-3)


@pytest.fixture(scope="module")
def town():
    return generate_heights((144, 144), 5, density=0.35, direction=20)


def test_a_larger_town_extends_a_smaller_one(town):
    small = generate_heights((60, 40), 5, density=0.35, direction=20)
    np.testing.assert_array_equal(small.heights, town.heights[-80:, :120])


def test_a_town_follows_its_direction_and_density(town):
    turn, agreement = wall_direction(town.heights)
    assert np.degrees(turn) == pytest.approx(-20, abs=4) and agreement > 0.4
    sparse = generate_heights((96, 96), 5, density=0.12, direction=20)
    assert 0.25 < (town.heights > 0).mean() < 0.5 and (sparse.heights > 0).mean() < 0.2


def test_no_seam_shows_between_the_cells(town):
    for axis in (0, 1):
        roofs = np.moveaxis(town.walls[::-1], axis, 0)
        bends = np.abs(np.diff(roofs, 2, axis=0)).mean(axis=(1, 2))
        assert bends[[94, 95, 190, 191]].mean() < 1.5 * bends.mean()


def test_alis_cannot_be_steered():
    with pytest.raises(InputError, match="no density"):
        generate_heights((20, 20), 0, urbanjax.load_model("alis"), density=0.3)


def test_a_style_is_trained_on_a_raster_and_sculpted(tmp_path):
    heights = np.kron(np.random.default_rng(0).integers(0, 2, (12, 12)), np.full((10, 10), 90.0))
    header = "ncols 120\nnrows 120\nxllcorner 0\nyllcorner 0\ncellsize 1"
    np.savetxt(tmp_path / "site.asc", heights, header=header, comments="")
    run, model, data = tmp_path / "run", tmp_path / "model", tmp_path / "site.asc"
    assert (
        main(f"train --config=flow:tiny --workdir={run} --config.data.heights={data}".split()) == 0
    )
    assert main(f"export {run} --out {model}".split()) == 0
    # No cap clips the towers.
    assert np.median([row[1] for row in urbanjax.load_model(model).districts]) == pytest.approx(90)
    assert main(f"sculpt --config=sculpt:tiny --style {model} --out {tmp_path}/a.ply".split()) == 0
    assert json.loads((tmp_path / "a.report.json").read_text())["inputs"]["model"] == str(model)


def test_the_high_rise_style_has_towers_streets_and_a_refiner_of_its_own():
    style = urbanjax.load_model("highrise")
    assert refiner_for(style, True).pixel_size == style.town_pixel == 1
    heights = generate_heights((190, 190), 0, style).heights
    assert np.median(heights[heights > 0]) > 25 and 0.3 < (heights > 0).mean() < 0.8
