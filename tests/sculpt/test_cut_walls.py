import numpy as np
import pytest
import shapely
import trimesh

from urbanjax.data import normal_pairs
from urbanjax.sculpt import Settings, sculpt, tiles
from urbanjax.sculpt.evaluation import upright_share
from urbanjax.training.configs import load_config
from urbanjax.urban.buildings import find_buildings
from urbanjax.urban.coarse import coarse_clay, grid_lines
from urbanjax.urban.heightmaps import HeightMap, from_mesh
from urbanjax.urban.sheets import read_sheet
from urbanjax.views.normal_maps import oblique

X, Y = np.meshgrid(np.arange(0.25, 32, 0.5), np.arange(0.25, 32, 0.5)[::-1])
TURN = np.exp(1j * np.radians(25))


def in_house(x, y):
    """Metres along and across a house of 14 x 10 m, from its middle."""
    place = (x - 16 + 1j * (y - 16)) / TURN
    return place.real, place.imag


@pytest.fixture(scope="module")
def house():
    along, across = in_house(X, Y)
    inside = np.minimum(7 - np.abs(along), 5 - np.abs(across))
    return HeightMap.of_walls(np.float32(np.stack([inside, 10 - 0.8 * np.abs(across)], -1)), 0.5)


@pytest.fixture(scope="module")
def coarse(house):
    return sculpt(house, settings=Settings("coarse")).mesh


def test_walls_are_cut_upright_at_the_footprint(house, coarse):
    walls = np.abs(coarse.normals[:, 2]) < 0.5
    assert upright_share(coarse) > 0.999
    assert coarse.areas[walls].sum() == pytest.approx(2 * 14 * 6 + 2 * 10 * 8, rel=0.03)
    ramps = sculpt(house, settings=Settings("coarse", upright_walls=False)).mesh
    assert upright_share(ramps) < 0.5


@pytest.fixture(scope="module")
def stepped(house):
    """The house's eastern half stands 3 m higher, behind a ramp of 1 m."""
    along, _ = in_house(X, Y)
    rise = np.float32(3 * (along + 0.5).clip(0, 1))
    return HeightMap.of_walls(house.walls + rise[..., None] * np.float32([0, 1]), 0.5)


def test_a_step_between_roofs_stands_upright_and_the_roofs_stay(stepped):
    mesh = coarse_clay(stepped, grid_lines(32), grid_lines(32)).mesh()
    x, y, z = mesh.triangles.mean(axis=1).T
    along, across = in_house(x, y)
    rise, inner = z - (10 - 0.8 * np.abs(across)), (np.abs(along) < 6.5) & (np.abs(across) < 4)
    step, roofs = inner & (np.abs(rise - 1.5) < 1), inner & (np.abs(along) > 0.4)
    assert step.sum() > 20 and np.abs(along[step]).max() < 0.12  # The ramp reached 0.33.
    assert np.average(np.abs(mesh.normals[step, 2]), weights=mesh.areas[step]) < 0.1
    assert np.abs(rise - 3 * (along > 0))[roofs & (np.abs(across) > 0.5)].max() < 0.15


def test_tiles_with_a_step_through_them_still_join(stepped, monkeypatch):
    monkeypatch.setattr(tiles, "_SQUARES", 24)
    mesh = sculpt(stepped, settings=Settings("coarse")).mesh
    assert trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).euler_number == 1


def exact_normals(pictures):
    """Snaps each pixel to the nearest face of the house, as seen from north or south."""
    walls, roofs = TURN * np.array([1, 1j, -1, -1j]), 0.8j * TURN * np.array([1, 0, -1])
    world = [(n.real, n.imag, 0) for n in walls] + [(n.real, n.imag, 1) for n in roofs]
    faces = world @ oblique(np.zeros(3), 0, (1, 1)).pose[:3, :3].T * (1, -1, -1)
    faces /= np.linalg.norm(faces, axis=1, keepdims=True)
    return np.float32(faces[(pictures @ faces.T).argmax(axis=-1)])


exact_normals.panoramic, exact_normals.channels = None, 3


@pytest.mark.parametrize("model", [exact_normals, None])
def test_the_fine_stage_flattens_a_rough_house_in_one_sheet(house, model, monkeypatch):
    def error(mesh):
        """The mean angle, in degrees, between the roof's faces and the true roof."""
        along, across = in_house(*mesh.triangles.mean(axis=1)[:, :2].T)
        roof = (np.abs(along) < 6) & (np.abs(np.abs(across) - 2.5) < 1.5)
        down = 0.8 * np.sign(across) * 1j * TURN
        true = np.stack([down.real, down.imag, np.ones(len(down))], axis=1) / np.hypot(1, 0.8)
        return np.degrees(np.arccos((mesh.normals * true).sum(axis=1).clip(-1, 1)))[roof].mean()

    monkeypatch.setattr(tiles, "_SQUARES", 48)
    noise = HeightMap(np.random.default_rng(0).normal(0, 0.12, (32, 32)), 1.0).at(X, Y)
    rough = HeightMap.of_walls(house.walls + noise[..., None], 0.5)
    before = sculpt(rough, settings=Settings("coarse")).mesh
    after = sculpt(rough, model, Settings(iron=0)).mesh
    assert error(after) < 0.6 * error(before) and upright_share(after) > 0.95
    sheet = trimesh.Trimesh(after.vertices, after.faces, process=False)
    assert sheet.euler_number == 1 and sheet.edges_unique_length.max() <= 0.5 + 1e-5


def test_the_fine_stage_straightens_a_whole_wall_and_keeps_it_plumb(house):
    def spread(mesh):
        """Metres by which the long walls stray from their lines, down to their feet."""
        along, across = in_house(*mesh.vertices[:, :2].T)
        feet = np.unique(mesh.faces[np.abs(mesh.normals[:, 2]) < 0.1])
        feet = feet[(mesh.vertices[feet, 2] == 0) & (np.abs(along[feet]) < 5.5)]
        return np.abs(across[feet]).std()

    waves = np.float32(0.15 * np.sin(1.5 * in_house(X, Y)[0]))
    wavy = HeightMap.of_walls(house.walls + waves[..., None] * np.float32([1, 0]), 0.5)
    before = sculpt(wavy, settings=Settings("coarse")).mesh
    after = sculpt(wavy, exact_normals, Settings(iron=0)).mesh
    assert spread(after) < 0.3 * spread(before) and upright_share(after) > 0.999


def test_normals_that_are_left_alone_move_next_to_nothing(stepped):
    def same(pictures):
        return pictures

    same.panoramic, same.channels = None, 3
    before = from_mesh(sculpt(stepped, settings=Settings("coarse")).mesh, 0.5).heights
    result = sculpt(stepped, same, Settings(iron=0))
    moved = np.abs(from_mesh(result.mesh, 0.5).heights - before)[before > 0]
    assert np.median(moved) < 0.01 and np.quantile(moved, 0.95) < 0.15
    assert [0.4 < found["moved_share"] <= 1 for found in result.report["passes"]] == [True, True]


def test_no_roof_moves_farther_than_allowed(house):
    def level(pictures):
        return np.broadcast_to(np.float32([0, 0.5**0.5, 0.5**0.5]), pictures.shape)

    level.panoramic, level.channels = None, 3
    low = HeightMap.of_walls(house.walls * np.float32([1, 0.2]) + np.float32([0, 5]), 0.5)
    tops = [
        sculpt(low, level, Settings(iron=0, max_move=most)).mesh.bounds[1, 2] for most in (0.05, 2)
    ]
    assert tops[0] == pytest.approx(low.heights.max() - 0.05, abs=0.02) and tops[1] < tops[0] - 0.05


def test_a_town_without_buildings_passes_the_fine_stage():
    empty = HeightMap.of_walls(np.full((24, 24, 2), (-4, 0), np.float32), 0.5)
    assert not sculpt(empty, exact_normals, Settings(iron=0)).mesh.vertices[:, 2].any()


def test_buildings_are_separate_and_planar(house):
    mesh = sculpt(house, settings=Settings("coarse", buildings=True)).mesh
    houses = [(b.triangles + b.origin).reshape(-1, 3) for b in find_buildings(mesh)]
    plan = shapely.union_all([shapely.multipoints(one[:, :2]).convex_hull for one in houses])
    true = shapely.affinity.rotate(shapely.box(9, 11, 23, 21), 25)
    assert len(houses) == 2 and (plan & true).area > 0.85 * (plan | true).area
    assert max(map(len, houses)) <= 3 * 16 and "ground" in [m.name for m in mesh.materials]


def test_texture_finds_the_walls_of_a_turned_house(coarse):
    sheet = read_sheet(coarse)
    x, y, _, _, widths, _ = sheet.walls[:, np.unique(sheet.face_wall)[1:]]
    assert not sheet.tree.any()
    np.testing.assert_allclose(np.degrees(np.arctan2(y, x)) % 90, 25, atol=1)
    np.testing.assert_allclose(sorted(widths), [10, 10, 14, 14], atol=2)


@pytest.mark.parametrize("raster", [False, True])
def test_a_pair_shows_the_same_place_twice(raster, house, tmp_path):
    options = load_config("normals_paired:tiny").data
    if raster:
        options.heights = str(tmp_path / "site.asc")
        cells = np.tile(house.heights[12:-12, 12:-12], (4, 4))
        header = "ncols 160\nnrows 160\nxllcorner 0\nyllcorner 0\ncellsize 0.5"
        np.savetxt(options.heights, cells, "%.1f", header=header, comments="")
    batch = normal_pairs.dataset(options, "train", 0).batch(8)[0]
    apart = np.linalg.norm(batch["source"] - batch["target"], axis=-1).mean()
    shuffled = np.linalg.norm(batch["source"] - np.roll(batch["target"], 1, 0), axis=-1).mean()
    assert batch["same"].mean() > 0.7 and 0 < apart < 0.5 * shuffled
