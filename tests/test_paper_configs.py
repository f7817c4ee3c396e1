"""`VERB:paper` runs the paper's method alone, and a report names what else was on."""

import json

import jax
import numpy as np
import pytest

from urbanjax import detail, repair, texture
from urbanjax.cli.main import main
from urbanjax.detail.settings import PAPER as DETAIL
from urbanjax.io.images import save_image
from urbanjax.repair.synthesis import paint, shipped_model
from urbanjax.sculpt.fine import depth_edges
from urbanjax.texture.blending import BLENDERS
from urbanjax.texture.settings import PAPER as TEXTURE
from urbanjax.urban.labels import CMP
from urbanjax.urban.procedural.facades import draw_facade
from urbanjax.urban.procedural.houses import mass_model

HOUSE = mass_model(width=9, depth=8, eaves=9.5, rise=3)


def report_of(tmp_path, out, *arguments):
    assert main([*map(str, arguments), "--out", str(tmp_path / out)]) == 0
    return json.loads((tmp_path / out).with_suffix(".report.json").read_text())


def test_sculpt(tmp_path):
    paper = report_of(tmp_path, "a.ply", "sculpt", "--config=sculpt:paper", "--size=20x20")
    assert paper["additions"] == []
    assert paper["inputs"]["fine_model"] == "normals"
    ours = report_of(tmp_path, "b.ply", "sculpt", "--config=sculpt:tiny")["additions"]
    assert {"model", "refiner", "upright_walls"} <= set(ours)


def test_a_jump_counts_from_the_threshold_on_either_side():
    depth = np.float32([[0, 0, 1.1, 1.1, 2.0, 2.0]] * 3)
    assert depth_edges(depth, 1.0)[1].tolist() == [False, True, True, False, False, False]
    np.testing.assert_array_equal(depth_edges(depth.T, 1.0), depth_edges(depth, 1.0).T)


def test_repair(tmp_path):
    image, labels = draw_facade(0)
    hole = np.zeros(labels.shape, np.uint8)
    hole[90:150, 80:160] = 255
    for name, picture in (("photo", image), ("labels", CMP.paint(labels)), ("mask", hole)):
        save_image(tmp_path / f"{name}.png", picture)
    inputs = "repair", tmp_path / "photo.png", f"--labels={tmp_path}/labels.png"
    inputs += (f"--mask={tmp_path}/mask.png",)
    paper = report_of(tmp_path, "a.png", *inputs, "--config=repair:paper")
    assert (paper["additions"], paper["method"], paper["rim_pixels"]) == ([], "network", 0)
    assert {"method", "repeats"} <= set(report_of(tmp_path, "b.png", *inputs)["additions"])


def test_the_papers_quilting_takes_nothing_from_the_photo():
    image, labels = draw_facade(0)
    grainy = (image + np.random.default_rng(0).normal(0, 25, image.shape)).clip(0, 255)
    arguments = shipped_model(), labels, grainy.astype(np.uint8), labels, None, 0
    plain, quilted = (paint(*arguments, limit, quilt_from_style=False) for limit in (1, 0))
    wall = labels == CMP.wall
    assert quilted.quilted and (quilted.image != plain.image)[wall].any()
    assert {*map(tuple, quilted.image[wall])} <= {*map(tuple, plain.image[wall])}
    np.testing.assert_array_equal(quilted.image[~wall], plain.image[~wall])


def test_the_papers_label_search_carries_a_band_through_a_hole():
    labels, hole = np.full((128, 128), 2), np.zeros((128, 128), bool)
    labels[56:72], hole[40:88, 32:96] = 10, True
    made = repair.complete_labels(labels * ~hole, hole, jax.random.key(0), repeats=False)
    # The nearest label, from which it starts, has the band on only a third of its length.
    assert (made == 10)[56:72, 32:96].mean() > 0.7


def test_detail():
    ours = detail.detail(HOUSE, settings=detail.Settings(texel_size=0.25)).report
    assert ours["additions"] == list(DETAIL)
    assert ours["counts"]["doors_by_rule"] == 0 < ours["counts"]["doors"]
    ruled = detail.detail(HOUSE, settings=detail.Settings(texel_size=0.25, whole_facades=False))
    assert ruled.report["counts"]["doors_by_rule"] == ruled.report["counts"]["doors"] > 0
    paper = detail.detail(HOUSE, settings=detail.Settings(texel_size=0.25, **DETAIL)).report
    assert paper["additions"] == []
    assert paper["counts"].get("doors_by_rule", 0) == 0 < paper["counts"]["windows"]


def test_texture_leaves_the_unseen_grey():
    settings = texture.Settings(texel_size=0.5, most_viewpoints=1, **TEXTURE)
    made = texture.texture(HOUSE, settings=settings)
    coverage, page = made.report["coverage"], made.mesh.materials[0].texture
    assert made.report["additions"] == []
    assert coverage["filled_roofs"] == coverage["filled_other"] == 0
    assert (page == 160).all(axis=-1).mean() > 0.1 < coverage["painted_by_network"] < 0.9


@pytest.mark.parametrize(("blend", "expected"), [("none", 40), ("average", 30)])
def test_a_far_view_counts_in_no_blend(blend, expected):
    blender, index = BLENDERS[blend](1, 5.0), np.array([0])
    for level, metres in ((200, 20), (20, 6), (40, 7), (250, 30)):
        blender.add(index, np.full((1, 3), level, np.float32), np.float32([metres]))
    assert blender.colours(index)[0, 0] == expected
