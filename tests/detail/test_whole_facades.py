"""Our layout network and painter, from the grid of a label map to a building."""

import dataclasses
import json

import jax
import numpy as np
import pytest
import shapely
from scipy import special, stats

from tests.detail.test_detail import front_of, house
from urbanjax import detail
from urbanjax.detail.chains.ornament import Placed, ornament_for, spans
from urbanjax.detail.facade_scores import cubes
from urbanjax.detail.layouts import Opening, WallLayout
from urbanjax.geometry.mesh import concatenate
from urbanjax.nets import records
from urbanjax.pixels import to_levels
from urbanjax.pretrained.tiling import in_tiles
from urbanjax.urban.elements import CMP_ID
from urbanjax.urban.facade_grids import AT, bands, units
from urbanjax.urban.grid_reading import read_grid
from urbanjax.urban.procedural.facades import draw_facade
from urbanjax.views import facade_drawings

COARSE = detail.Settings(texel_size=0.1)


@pytest.fixture(scope="module")
def networks():
    return detail.Networks()


def labelled_front():
    """12 x 9.5 m at 0.05 m: four bays and three storeys, with sills, a band and one door."""
    labels = np.full((190, 240), CMP_ID["facade"])

    def box(name, left, low, right, high):
        rows = slice(190 - round(20 * high), 190 - round(20 * low))
        labels[rows, round(20 * left) : round(20 * right)] = CMP_ID[name]

    box("molding", 0, 2.85, 12, 3.15)
    for x, y in np.ndindex(4, 3):
        if (x, y) == (1, 0):
            box("door", 3.9, 0, 5.1, 2.3)
        else:
            box("window", 3 * x + 1, 3 * y + 0.9, 3 * x + 2, 3 * y + 2.4)
            box("sill", 3 * x + 0.8, 3 * y + 0.7, 3 * x + 2.2, 3 * y + 0.9)
    return labels


def test_a_grid_gives_back_the_boxes_that_it_was_read_from():
    grid, style = read_grid(labelled_front())
    np.testing.assert_allclose([*grid.storeys, *grid.bays], [3, 3, 3.5, 3, 3, 3, 3], atol=0.03)
    np.testing.assert_allclose(style[:3], [1, 1.5, 3], atol=0.03)
    assert grid.cells[0, :, AT["opening"]].tolist() == [1, 2, 1, 1]
    np.testing.assert_allclose(bands(grid.lines[0], 3, 9.5), [(2.85, 3.15)], atol=0.03)
    assert not bands(grid.lines[1], 6, 9.5)
    (window,), (door,) = (
        units(grid.cells[1, 2], (6, 3, 9, 6)),
        units(grid.cells[0, 1], (3, 0, 6, 3)),
    )
    ((name, sill),) = window.ornaments
    assert (window.kind, name, door.kind) == ("window", "sill", "door")
    wanted = (7, 3.9, 8, 5.4), (6.8, 3.7, 8.2, 3.9), (3.9, 0, 5.1, 2.3)
    np.testing.assert_allclose([window.box, sill, door.box], wanted, atol=0.03)


def test_a_records_surprise_is_that_of_its_fields_in_turn():
    """A choice of three, then a length, against a loop as the sampler runs it."""
    choices, usual, rng = np.array([3, 0]), np.float32([0, 1]), np.random.default_rng(0)
    params = jax.tree.map(np.asarray, records.initial_params(jax.random.key(0), 2, 4, 8))
    figures, answers = np.float32(rng.normal(size=4)), np.float32([2, 1.2])
    others = np.float32([[1, 1.15], [0, np.nan]])
    state, wanted = records.start(params, figures, records.encode(others, choices, usual)), []
    for i in range(2):
        output = records.hidden(params, state + params["asked"][i, 0]) @ params["output"][i]
        logits, means, spreads = records.mixture(output, usual[i], others[:, i])
        density = special.softmax(logits) @ stats.norm.pdf(answers[i], means, spreads)
        wanted.append(-np.log(density + np.exp(-7) if i else special.softmax(output[:3])[2]))
        state = state + records.encode(answers[i], choices[i], usual[i]) @ params["answers"][i]
    found = records.surprise(params, figures, others, answers, choices, usual)
    np.testing.assert_allclose(found, wanted, rtol=1e-4)


@pytest.mark.parametrize("metres", [2.2, 4.9, 6.1, 13.0, 90.0])
def test_storeys_and_bays_fill_any_wall(networks, metres):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        style = networks.layouts.random_style(rng, metres / 3)
        storeys = networks.layouts.storeys(metres, style, rng)
        bays, margin = networks.layouts.bays(metres, style, rng)
        assert storeys.sum() == pytest.approx(metres) == bays.sum() + 2 * margin
        assert 2.19 < storeys.min() <= storeys.max() < 5.6 and 1.2 < bays.min() <= bays.max() < 5.2


def test_the_network_places_the_doors_and_no_two_houses_are_alike(networks):
    town = concatenate([house(str(i), 30 * i, 5 + i % 4, 3.2 * (2 + i % 2)) for i in range(10)])
    made = detail.detail(town, settings=COARSE, networks=networks)
    counts = made.report["counts"]
    assert counts["doors"] >= 10 >= 10 * counts.get("doors_by_rule", 0)
    assert counts["ledges"] and counts["sills"] and counts["mouldings"]
    walls = [wall for own in made.layouts.values() for wall in own.values()]
    assert all(len(wall.openings) >= 2 for wall in walls)
    assert len({wall.openings for wall in walls}) > 0.9 * len(walls)
    gables = [
        wall for wall in walls if wall.size[1] - 3.8 in (pytest.approx(6.4), pytest.approx(9.6))
    ]
    lit = [any(o.y > wall.size[1] - 3.8 for o in wall.openings) for wall in gables]
    assert len(gables) == 20 and np.mean(lit) > 0.7


def test_ornament_follows_a_moved_window_and_keeps_clear_of_it(networks):
    detailer = detail.Detailer(cubes(1), networks)
    front = detailer.survey(*detailer.named(None))[1][0]
    drawn = Placed(Opening("window", 1, 1, 1, 1.5), (("sill", (0.9, 0.8, 2.1, 1.0)),))
    found = ornament_for(front, [Opening("window", 4, 2, 2, 1.5)], [drawn], [(3.0, 3.2)])
    np.testing.assert_allclose(found["sill"], [(3.9, 1.8, 6.1, 2.0)])
    np.testing.assert_allclose(found["molding"][:, ::2], [(0, 4), (6, front.wall.size[0])])
    assert ornament_for(front, [], [drawn], [(3.0, 3.2)]) == {}


def test_a_gable_holds_less_the_higher_one_goes():
    gable = shapely.Polygon([(0, 0), (8, 0), (4, 4)])
    assert spans(gable, 1, 3) == [(3, 5)] and spans(gable, 3, 5) == []


def test_a_style_holds_each_classs_colour():
    photo, labels = draw_facade(2)
    style = facade_drawings.measure(photo, labels)
    drawing = facade_drawings.draw(labels, style, *np.zeros((2, len(labels), 1)))
    for name in ("facade", "window", "door"):
        own = labels == CMP_ID[name]
        np.testing.assert_allclose(to_levels(drawing[own][0, :3]), photo[own].mean(0), atol=0.01)
    assert style.shape == facade_drawings.WINDOW_PARTS.shape


@pytest.mark.parametrize("shape", [(5, 7), (33, 70), (16, 16)])
def test_tiles_of_a_pixelwise_network_join_exactly(shape):
    planes = np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32)
    made = in_tiles(lambda tiles: (2 * tile[..., :1] for tile in tiles), planes, (16, 16), 4)
    np.testing.assert_allclose(made, 2 * planes[..., :1], atol=1e-5)


def test_a_style_without_looks_keeps_the_papers_networks_and_its_wall_colour(networks, tmp_path):
    photo = (draw_facade(3)[0].mean(axis=-1, keepdims=True) * (1.1, 0.75, 0.6)).astype("uint8")
    detail.save_styles(
        tmp_path / "a.json", detail.styles_from_pictures(networks, [(None, photo, "")])
    )
    content = json.loads((tmp_path / "a.json").read_text())
    assert content["format_version"] == 2
    for modes in content["sets"][0]["properties"].values():
        del modes[0]["look"]
    (tmp_path / "old.json").write_text(json.dumps(content | {"format_version": 1}))
    new, old = (detail.load_styles(tmp_path / name) for name in ("a.json", "old.json"))
    papers = dataclasses.replace(COARSE, whole_facades=False)
    ours, kept, theirs = (
        detail.detail(house("a"), *looks, networks=networks)
        for looks in ((new, COARSE), (old, COARSE), (old, papers))
    )
    assert [m.report["counts"].get("by_the_papers_chain", 0) for m in (ours, kept)] == [0, 1]
    np.testing.assert_array_equal(front_of(kept.mesh, 0), front_of(theirs.mesh, 0))
    colour = np.median(front_of(ours.mesh, 0), axis=(0, 1))
    np.testing.assert_allclose(colour, np.median(photo, axis=(0, 1)), atol=22)


def test_only_a_layout_with_a_shop_needs_version_2(tmp_path):
    for kind, version in (("door", 1), ("shop", 2)):
        layouts = {"a": {0: WallLayout((7.0, 6.4), (Opening(kind, 1, 0.2, 3, 2.2),))}}
        detail.save_layouts(tmp_path / "a.json", layouts)
        assert json.loads((tmp_path / "a.json").read_text())["format_version"] == version
        assert detail.load_layouts(tmp_path / "a.json") == layouts
