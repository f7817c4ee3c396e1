import dataclasses

import numpy as np
import pytest
import trimesh

import urbanjax
from urbanjax.geometry.atlas import unwrap
from urbanjax.geometry.cameras import Equirectangular, look_at
from urbanjax.geometry.lighting import trace
from urbanjax.geometry.mesh import Mesh, concatenate
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import render
from urbanjax.texture import Settings, texture
from urbanjax.texture.blending import equation_1
from urbanjax.texture.canvas import Canvas
from urbanjax.views.grey import render_grey
from urbanjax.views.hints import Hints

STREET = [np.array([(0.0, 0), (30, 0)])]


def box(low, high):
    shape = trimesh.creation.box(bounds=[low, high])
    return Mesh.from_world(shape.vertices, shape.faces)


def houses():
    return concatenate([box((0, 5, 0), (30, 13, 9)), box((0, -13, 0), (30, -5, 7))])


def camera_at(x):
    return Equirectangular(look_at((x, 0, 2.5), (x + 1, 0, 2.5)), 256, 128)


def painted(mesh, shades, **settings):
    """A canvas after flat grey panoramas, given by the x of their viewpoints."""
    canvas = Canvas(unwrap(mesh, 0.2), Settings(**settings))
    for x, shade in shades.items():
        picture = np.full((128, 256, 3), shade, np.uint8)
        canvas.paint(camera_at(x), render_grey(canvas.caster, camera_at(x)), picture)
    return canvas


def along_the_wall(canvas):
    """Places and shades of a row of texels at eye height."""
    x, y, z = canvas.atlas.texels.position.T
    row = np.flatnonzero((np.abs(y - 5) < 1e-3) & (np.abs(z - 2.5) < 0.11) & (x > 8) & (x < 22))
    return x[row], canvas.blender.colours(row)[:, 0]


def test_equation_1():
    weights = equation_1(np.array([[0, 1.5, 2, 2.5], [5, 3.5, 3, 2.5]]))
    np.testing.assert_allclose(weights[0], [1, 1, 0.75, 0.5])
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    assert equation_1(np.array([[4.0]])) == 1


def test_the_three_blends():
    shades = {10: 30, 15: 130, 20: 230}
    x, weighted = along_the_wall(painted(houses(), shades))
    ramps = np.interp(x, [11.5, 13.5, 16.5, 18.5], [30, 130, 130, 230])
    np.testing.assert_allclose(weighted, ramps, atol=0.5)
    # Each texel mixes its two nearest views: the first two west of 15 m, and the last two east.
    for blend, west, east in (("average", 80, 180), ("none", 130, 230)):
        made = along_the_wall(painted(houses(), shades, blend=blend))[1]
        np.testing.assert_allclose(made, np.where(x < 15, west, east))


def test_colours_land_where_the_panorama_shows_them_and_nowhere_hidden():
    mesh = concatenate([houses(), box((-20, -20, -1), (50, 20, 0))])
    canvas, camera = Canvas(unwrap(mesh, 0.2), Settings()), camera_at(15)
    view = render_grey(canvas.caster, camera)
    surface = view.surface
    picture = 128 + 100 * np.sin(surface.position / 3)
    picture[~surface.hits.found], picture[97:] = 0, 255  # The sky, and the camera's car.
    canvas.paint(camera, view, picture.astype(np.uint8))

    seen = np.flatnonzero(np.isfinite(canvas.cost))
    position, colours = canvas.atlas.texels.position[seen], canvas.blender.colours(seen)
    assert np.percentile(np.abs(colours - 128 - 100 * np.sin(position / 3)), 90) < 3
    assert 25 < colours.min() < colours.max() < 230
    x, y, _ = position.T
    assert np.abs(y[(x > 0) & (x < 30)]).max() < 5.05


def test_texels_keep_the_detail_of_the_hints():
    atlas, camera = unwrap(houses(), 0.1), camera_at(15)
    hints = Hints(atlas.mesh)
    canvas = Canvas(atlas, Settings(), hints)
    view = render_grey(canvas.caster, camera, hints)
    canvas.paint(camera, view, (20 + 80 * view.tones[..., None]).round().repeat(3, -1))
    seen = np.flatnonzero(np.isfinite(canvas.cost))
    tones = hints.tone(atlas.texels.face[seen], atlas.texels.position[seen])
    np.testing.assert_allclose(canvas.blender.colours(seen)[:, 0], 20 + 80 * tones, atol=1.1)


def test_the_next_view_sees_colour_behind_it_and_grey_ahead():
    canvas = painted(houses(), {10: 77})
    surface = trace(canvas.caster, camera_at(15))
    colours, mask = canvas.partial(surface)
    x = surface.position[..., 0]
    assert mask[surface.hits.found & (x > 3) & (x < 13.2)].mean() > 0.95
    assert not mask[x > 13.8].any()
    np.testing.assert_allclose(colours[mask], 77, atol=0.01)


@pytest.fixture(scope="module")
def model():
    return urbanjax.load_model("put")


def test_a_calibrated_model_no_longer_minds_what_is_far_away(model):
    street = np.random.default_rng(0).uniform(-0.5, 0.5, (1, 112, 512, 3)).astype(np.float32)
    square = street.copy()
    square[:, :, 256:] = -1
    # Far from the zenith too, where the other side of the sphere is near.
    steady, here = model.calibrated(street), np.s_[:, 96:, 120:136]
    np.testing.assert_allclose(steady(street), model(street), atol=1e-3)
    np.testing.assert_allclose(steady(square)[here], steady(street)[here], atol=1e-3)
    assert np.abs(model(square) - model(street))[here].mean() > 0.01


def test_a_street_of_boxes_is_textured_all_over(model):
    outputs = []
    settings = Settings(texel_size=0.15)
    result = texture(houses(), STREET, model, settings, lambda *seen: outputs.append(seen[2]))
    assert result.report["ground_added"]
    assert result.report["counts"]["viewpoints"] == len(outputs) == 6
    coverage = result.report["coverage"]
    assert coverage["filled_roofs"] == pytest.approx(480 / result.mesh.areas.sum(), rel=0.15)
    assert 0.1 < coverage["painted_by_network"] < 0.6
    for material in result.mesh.materials:
        assert (material.texture.max(axis=-1) < 16).mean() < 0.005

    caster = RayCaster(result.mesh)
    wall = render(caster, camera_at(15))[40:64, 40:88].reshape(-1, 3).astype(float)
    assert wall.std(axis=0).min() > 15, "windows and frames"
    assert wall[:, 0].mean() > wall[:, 2].mean() + 2, "bricks are warm"

    joined = outputs[2][128:].astype(float)
    assert np.abs(joined[:, 0] - joined[:, -1]).mean() < 2 * np.abs(np.diff(joined, axis=1)).mean()


def test_the_meshes_own_uvs_survive_and_the_seed_decides(model):
    mesh, street = unwrap(houses(), 0.3).mesh, [STREET[0] / 6]
    settings = Settings(texel_size=0.3, keep_uvs=True)
    a, b, c = (
        texture(mesh, street, model, dataclasses.replace(settings, seed=s)).mesh for s in (1, 1, 2)
    )
    np.testing.assert_array_equal(a.uv[: len(mesh.faces)], mesh.uv)
    assert len(a.materials) == 2  # The houses, and the added ground.
    np.testing.assert_array_equal(a.materials[0].texture, b.materials[0].texture)
    assert not np.array_equal(a.materials[0].texture, c.materials[0].texture)
