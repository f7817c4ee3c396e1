import numpy as np
import pytest
import trimesh

from urbanjax.geometry.cameras import Equirectangular, Orthographic, Pinhole, look_at
from urbanjax.geometry.lighting import LOW_SUN, daylight, trace
from urbanjax.geometry.mesh import Material, Mesh, concatenate
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import render
from urbanjax.geometry.sampling import sample_bilinear

POSE = look_at((1, -7, 2), (0.5, 0, 0))
CAMERAS = [
    Pinhole(POSE, 20, 12, 30.0, 28.0, 9.0, 7.0),
    Orthographic(POSE, 20, 12, 0.3),
    Equirectangular(POSE, 24, 12),
]


def box(extents, centre=(0, 0, 0), **fields):
    shape = trimesh.creation.box(extents)
    return Mesh.from_world(shape.vertices + centre, shape.faces, **fields)


@pytest.mark.parametrize("camera", CAMERAS, ids=lambda camera: type(camera).__name__)
def test_a_point_on_a_ray_projects_to_its_pixel(camera):
    origins, directions = camera.rays()
    pixels, depth = camera.project(origins + 3 * directions)
    rows, columns = np.indices((camera.height, camera.width)) + 0.5
    np.testing.assert_allclose(pixels, np.stack([columns, rows], axis=-1), atol=1e-3)
    assert (depth > 0).all()


def test_a_panorama_has_forward_in_the_middle_and_the_zenith_on_top():
    camera = Equirectangular(look_at((0, 0, 0), (0, 1, 0)), 360, 180)
    pixels, _ = camera.project(np.array([(0, 5, 0), (5, 0, 0), (0, 5, 5)], float))
    np.testing.assert_allclose(pixels, [(180, 90), (270, 90), (180, 45)], atol=1e-4)


def test_rays_meet_a_room_where_the_closed_form_says():
    caster = RayCaster(box((4, 6, 8)))
    origins, directions = Equirectangular(look_at((0, 0, 0), (1, 1, 0)), 64, 32).rays()
    hits = caster.cast(origins, directions)
    wanted = np.min((2, 3, 4) / np.abs(directions), axis=-1)
    np.testing.assert_allclose(hits.distance, wanted, rtol=1e-5)
    points = hits.interpolate(caster.mesh.triangles)
    np.testing.assert_allclose(points, directions * wanted[..., None], atol=1e-4)
    assert caster.visible(np.zeros(3), points).all()
    assert not caster.visible(np.zeros(3), 1.1 * points).any()


def test_map_coordinates_keep_their_millimetres():
    near, far = (box((1, 1, 1), (500_000.123 + x, 5_700_000.456, 9)) for x in (0, 300))
    joined = concatenate([near, far])
    assert joined.vertices.dtype == np.float32
    wanted = np.concatenate([near.world_vertices, far.world_vertices])
    np.testing.assert_allclose(joined.world_vertices, wanted, atol=1e-4, rtol=0)
    np.testing.assert_allclose(wanted.min(axis=0), (499_999.623, 5_699_999.956, 8.5), rtol=1e-11)


def test_a_texture_is_rendered_the_right_way_up():
    texture = np.random.default_rng(0).integers(0, 256, (4, 4, 3), np.uint8)
    corners, faces = np.array([(0, 0), (0, 1), (1, 1), (1, 0)]), np.array([(0, 1, 2), (0, 2, 3)])
    wall = Mesh.from_world(
        [(u, 0, -v) for u, v in corners],
        faces,
        uv=corners[faces].astype(np.float32),
        materials=(Material(texture=texture),),
    )
    camera = Orthographic(look_at((0.5, -2, -0.5), (0.5, 0, -0.5)), 4, 4, 0.25)
    np.testing.assert_array_equal(render(RayCaster(wall), camera), texture)


def test_ground_is_darker_by_a_wall_and_in_its_shadow():
    caster = RayCaster(concatenate([box((80, 80, 1), (0, 0, -0.5)), box((60, 1, 6), (0, 0, 3))]))
    surface = trace(caster, Orthographic(look_at((0, 0, 20), (0, 0, 0)), 8, 160, 0.25))
    light = daylight(caster, surface, sun=(0, -0.6, 0.8)).mean(axis=1)
    open_ground, shaded, sunny = light[8], light[73], light[86]
    assert open_ground == pytest.approx(0.35 + 0.53 + 0.12 * 0.8, abs=1e-3)
    assert shaded + 0.05 < sunny < open_ground - 0.1


def test_a_sunny_picture_has_a_shadow_of_the_right_length():
    caster = RayCaster(concatenate([box((80, 80, 1), (0, 0, -0.5)), box((60, 1, 6), (0, 0, 3))]))
    camera = Orthographic(look_at((0, 0, 20), (0, 0, 0)), 8, 160, 0.25)
    red, _, blue = render(caster, camera, sunny=True).mean(axis=1).T
    shade = red[:78] < 0.7 * red[0]
    assert 0.25 * shade.sum() == pytest.approx(6 * -LOW_SUN[1] / LOW_SUN[2], abs=0.3)
    assert (blue[:78] > red[:78])[shade].all() and red[0] > blue[0]


def test_sampling_wraps_around_a_panorama():
    image = np.array([[[0.0], [10.0], [30.0]]])
    at = np.array([(0.0, 0.5), (1.0, 0.5), (3.0, 0.5)])
    assert sample_bilinear(image, at, wrap=True).ravel().tolist() == [15, 5, 15]
    assert sample_bilinear(image, at).ravel().tolist() == [0, 5, 30]
