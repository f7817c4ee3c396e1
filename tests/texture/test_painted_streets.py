"""`texture` with the street painter."""

import dataclasses

import numpy as np
import pytest

import urbanjax
from tests.texture.test_texture import STREET, box, houses
from urbanjax.errors import InputError
from urbanjax.geometry.atlas import unwrap
from urbanjax.geometry.cameras import Orthographic, look_at
from urbanjax.geometry.mesh import concatenate
from urbanjax.geometry.raster import signed_areas
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import render
from urbanjax.texture import Settings, pages, texture
from urbanjax.views.flat_colours import flat_colours
from urbanjax.views.surfaces import ID, colour_table

SHORT = [STREET[0] / 2 + (7, 0)]


def seen_from(mesh, eye, towards, size=(200, 100), pixel=0.05):
    camera = Orthographic(look_at(eye, np.add(eye, towards)), *size, pixel)
    return render(RayCaster(mesh), camera).astype(float)


@pytest.fixture(scope="module")
def painted():
    panoramas = []
    return texture(houses(), SHORT, observe=lambda *seen: panoramas.append(seen[2])), panoramas


def test_networks_paint_the_front_the_back_and_the_roof(painted):
    made, _ = painted
    coverage = made.report["coverage"]
    assert coverage["painted_by_network"] > 0.95 and "painter" in made.report["additions"]
    assert (
        min(coverage[f"painted_{x}"] for x in ("from_streets", "unseen_walls", "from_above")) > 0.03
    )
    front, back = (seen_from(made.mesh, (15, y, 4), (0, way, 0)) for y, way in ((0, 1), (20, -1)))
    assert min(front.std(axis=(0, 1)).min(), back.std(axis=(0, 1)).min()) > 12, "windows"
    assert seen_from(made.mesh, (15, 9, 30), (0, 0, -1)).std(axis=(0, 1)).min() > 2


def test_panoramas_join_and_the_road_has_no_rings(painted):
    made, panoramas = painted
    assert len(panoramas) == 3 and panoramas[0].shape == (512, 1024, 3)
    ground = panoramas[1][300:380].astype(float)
    assert (
        np.abs(ground[:, 0] - ground[:, -1]).mean() < 2 + 2 * np.abs(np.diff(ground, axis=1)).mean()
    )
    road = seen_from(made.mesh, (15, 0, 2), (0, 0, -1), (300, 100)).mean(axis=-1)
    metres = road.reshape(5, 20, 15, 20).mean(axis=(1, 3))
    assert metres.std() < 0.1 * metres.mean()


def test_small_parts_give_the_same_street_as_one(monkeypatch):
    settings = Settings(texel_size=0.1, most_viewpoints=1)
    whole = texture(houses(), SHORT, settings=settings)
    monkeypatch.setattr(pages, "_PART", 40_000)
    parts = texture(houses(), SHORT, settings=settings)
    assert parts.report["counts"]["pages"] > 2 * whole.report["counts"]["pages"]
    assert parts.mesh.areas.sum() == pytest.approx(whole.mesh.areas.sum())
    a, b = (seen_from(made.mesh, (15, 0, 4), (0, 1, 0)) for made in (whole, parts))
    assert np.abs(a - b).mean() < 2


def test_a_wall_between_neighbours_takes_few_texels():
    row = concatenate([box((0, 5, 0), (10, 25, 12)), box((10, 5, 0), (20, 25, 12))])
    made = texture(
        row, [np.array([(5.0, 0), (15, 0)])], settings=Settings(texel_size=0.2, most_viewpoints=1)
    )
    between = np.abs(made.mesh.triangles[..., 0] - 10).max(axis=1) < 1e-3
    texels = np.array([m.texture[..., 0].size for m in made.mesh.materials])[
        made.mesh.face_material
    ]
    sides = np.sqrt(made.mesh.areas / np.abs(signed_areas(made.mesh.uv)) / texels)
    front = np.abs(made.mesh.triangles[..., 1] - 5).max(axis=1) < 1e-3
    np.testing.assert_allclose(sides[between], 0.5, rtol=0.01)
    np.testing.assert_allclose(sides[front], 0.2, rtol=0.01)


def test_the_meshes_own_uvs_survive_and_the_seed_and_the_style_decide():
    mesh, settings = (
        unwrap(houses(), 0.3).mesh,
        Settings(texel_size=0.3, keep_uvs=True, most_viewpoints=1),
    )
    a, b, c, d = (
        texture(
            mesh, SHORT, urbanjax.load_model(name), dataclasses.replace(settings, seed=seed)
        ).mesh
        for name, seed in (("amsterdam", 1), ("amsterdam", 1), ("amsterdam", 2), ("france", 1))
    )
    np.testing.assert_array_equal(a.uv[: len(mesh.faces)], mesh.uv)
    np.testing.assert_array_equal(a.materials[0].texture, b.materials[0].texture)
    for other in (c, d):
        assert np.abs(a.materials[0].texture - 1.0 * other.materials[0].texture).mean() > 5


def test_strength_scales_what_the_painter_adds_but_not_on_the_ground():
    def panorama(strength):
        seen, settings = [], Settings(texel_size=0.5, most_viewpoints=1, strength=strength)
        texture(houses(), SHORT, settings=settings, observe=lambda *x: seen.append(x[2]))
        return seen[0].astype(float)

    flat, own, more = map(panorama, (0.0, 1.0, 1.5))
    assert np.abs(own - flat)[200:256].max() > 30
    np.testing.assert_allclose(more, (flat + 1.5 * (own - flat)).clip(0, 255), atol=2)
    np.testing.assert_array_equal(more[370:384], own[370:384])


@pytest.mark.parametrize("style", ["amsterdam", "france"])
def test_no_tree_is_black(style):
    leaves = colour_table(urbanjax.load_model(style).style_table)[ID["foliage"]]
    assert (leaves.argmax(axis=1) == 1).all() and leaves[:, 1].min() > -0.6


def test_a_painter_of_something_else_is_refused():
    with pytest.raises(InputError, match="paints facades"):
        texture(houses(), SHORT, urbanjax.load_model("facade_painter"))


def test_walls_show_courses_a_decimetre_high_unless_bricks_are_left_out(painted):
    def beat(mesh):
        wall = seen_from(mesh, (15, 0, 5), (0, 1, 0), (800, 100), 0.02).mean(axis=-1)
        return np.abs(np.fft.rfft(wall.mean(axis=1)))[19:22].max()  # 20 courses in these 2 m.

    plain = texture(houses(), SHORT, settings=Settings(bricks=""))
    assert beat(painted[0].mesh) > 3 * beat(plain.mesh)


def test_flat_colours_keep_kinds_apart_and_leave_out_what_stands_out():
    kinds = np.repeat([[1, 2]], 16, axis=1).repeat(16, axis=0)
    photo = np.array([(0, 0, 0), (150, 60, 40), (20, 90, 30)], np.uint8)[kinds]
    photo[4, :8] = 255
    colours, excess = flat_colours(photo, kinds, {1: 8.0, 2: 8.0})
    np.testing.assert_allclose(colours[4], photo[0], atol=0.01)
    assert excess[4, 0] == pytest.approx(np.log(795 / 280)) and np.abs(excess[5:]).max() < 1e-4
