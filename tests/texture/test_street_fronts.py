import numpy as np
import pytest
import shapely
import trimesh

from urbanjax.data.paintings.street_fronts import rectified, sketched, wall_bearings
from urbanjax.data.paintings.street_photos import levelled
from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.recipes import build_recipe
from urbanjax.training.configs import load_config
from urbanjax.views import street_drawings
from urbanjax.views.hints import Hints
from urbanjax.views.surfaces import KIND_OF, KINDS

WALL, WINDOW, GROUND = map(KINDS.index, ("wall", "window", "ground"))


def striped_wall(bearing):
    """A panorama of a wall one unit away, with level stripes, whose kinds are stripes too."""
    up = np.pi * (0.5 - (np.arange(384)[:, None] + 0.5) / 512)
    facing = np.cos(2 * np.pi * (np.arange(1024) + 0.5) / 1024 - bearing)
    wave = np.sin(30 * np.tan(up) / np.maximum(facing, 0.3))
    kinds = np.where(wave > 0, WINDOW, WALL) * (facing > 0.3)
    return np.dstack([120 + 80 * wave * (facing > 0.3)] * 3).astype("u1"), kinds.astype("u1")


@pytest.mark.parametrize("bearing", [0.1, 2.0, 4.4])
def test_a_walls_bearing_is_found_and_its_courses_come_out_level(bearing):
    photo, kinds = striped_wall(bearing)
    found = np.array([square for _, square in wall_bearings(photo, kinds > 0)])
    assert len(found) >= 3 and np.abs(np.angle(np.exp(1j * (found - bearing)))).max() < 0.04
    for front, labels in rectified(photo, kinds):
        middle = front[:, 60:110, 0].astype(float)
        assert middle.std(axis=1).mean() < 0.25 * middle.std()
        assert ((middle > 120) == (labels[:, 60:110] == WINDOW)).mean() > 0.85


def test_noise_shows_no_wall():
    photo = np.random.default_rng(0).integers(0, 255, (384, 1024, 3), np.uint8)
    assert not list(rectified(photo, np.full((384, 1024), WALL, np.uint8)))


def test_sketched_fronts_are_mostly_wall_and_window():
    kinds = np.array([KIND_OF[sketched(96, np.random.default_rng(i)).surface] for i in range(20)])
    assert (kinds == WALL).mean() > 0.4 and 0.1 < (kinds == WINDOW).mean() < 0.4


def test_only_the_ground_knows_its_elevation():
    kinds, zeros = np.array([[WALL, GROUND]] * 2), np.zeros((2, 2, 3))
    rows = np.array([[0.1], [-0.4]])
    drawing = street_drawings.draw(kinds, zeros, zeros[..., 0], rows, zeros[..., :2])
    np.testing.assert_array_equal(drawing[0, 0], drawing[1, 0])
    np.testing.assert_allclose(drawing[:, 1, 12], rows[:, 0])


def test_a_round_house_gets_windows_all_round():
    shape = trimesh.creation.cylinder(12, 9, sections=96)
    house = Mesh.from_world(shape.vertices, shape.faces)
    upright = np.flatnonzero(np.abs(house.normals[:, 2]) < 0.1)
    assert (Hints(house).face_wall < 0).all()
    hints = Hints(house, curved=True)
    blank, wall = hints.on_walls(upright, house.triangles[upright].mean(axis=1))
    assert len(blank) > 0.9 * len(upright) and np.allclose(wall.height, 9, atol=0.1)
    assert (wall.x > 0).all() and (wall.x < wall.width).all() and wall.width.max() < 10


def test_a_wall_with_real_windows_gets_no_second_look():
    front = shapely.box(0, 0, 20, 9) - shapely.box(3, 3, 4, 5)
    corners = [t.exterior.coords[:3] for t in shapely.constrained_delaunay_triangles(front).geoms]
    points = np.insert(np.reshape(corners, (-1, 2)), 1, 0, axis=1)
    mesh = Mesh.from_world(points, np.arange(len(points)).reshape(-1, 3))
    assert (Hints(mesh, curved=True).face_wall < 0).all()


@pytest.mark.parametrize("changes", [{"loss.vit": 100}, {"model.pyramid": False}])
def test_a_vit_that_cannot_be_used_is_refused(changes):
    with pytest.raises(InputError, match=r"config\.loss\.vit"):
        build_recipe(load_config("painter:tiny,streets", changes))


def test_levelling_undoes_exposure_and_most_of_a_cast():
    photo = np.random.default_rng(0).integers(60, 200, (40, 40, 1)).repeat(3, axis=-1)
    kinds = np.full((40, 40), WALL)
    plain, dusk = (levelled((photo * x).astype("u1"), kinds, 190) for x in (1, (0.5, 0.55, 0.6)))
    assert np.abs(plain - 1.0 * dusk).mean() < 4 and abs(np.percentile(dusk, 95) - 190) < 6
    np.testing.assert_array_equal(levelled(plain, 0 * kinds, 100), plain)
