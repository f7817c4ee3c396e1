import numpy as np
import pytest
import trimesh

from urbanjax.geometry.clay import cut_patches, height_field
from urbanjax.sculpt import Settings, sculpt, tiles
from urbanjax.sculpt.evaluation import upright_share
from urbanjax.urban.coarse import grid_lines
from urbanjax.urban.faceted import faceted_clay
from urbanjax.urban.facets import fit_facets
from urbanjax.urban.heightmaps import HeightMap, from_mesh

X, Y = np.meshgrid(np.arange(0.25, 40, 0.5), np.arange(0.25, 32, 0.5)[::-1])


def in_house(x, y):
    place = (x - 20 + 1j * (y - 16)) * np.exp(-1j * np.radians(25))
    return place.real, place.imag


def roofs(along, across):
    """A gabled house of 14 x 10 m, and a flat wing of 8 x 10 m."""
    return np.where(along < 3, 10 - 0.8 * np.abs(across), 3.5)


@pytest.fixture(scope="module")
def wavy():
    along, across = in_house(X, Y)
    inside = np.minimum(11 - np.abs(along), 5 - np.abs(across))
    waves = 0.15 * np.sin(1.3 * along) * np.cos(0.9 * across)
    fields = np.stack([inside + waves, roofs(along, across) + waves], axis=-1, dtype=np.float32)
    return HeightMap.of_walls(fields, 0.5)


def test_a_wavy_house_gets_its_planes_and_its_outline_back(wavy):
    mesh = faceted_clay(fit_facets(wavy), grid_lines(40), grid_lines(32)).mesh()
    x, y, z = mesh.triangles.mean(axis=1).T
    along, across = in_house(x, y)
    up = mesh.normals[:, 2]
    clear = (up > 0.5) & (z > 1) & (np.abs(along - 3) > 0.6) & (np.abs(across) > 0.6)
    assert np.abs(z - roofs(along, across))[clear].max() < 0.15
    assert np.abs(up - np.where(along < 3, 1 / np.hypot(1, 0.8), 1))[clear].mean() < 0.01
    assert (mesh.areas * up)[z > 1].sum() == pytest.approx(220, rel=0.04)
    assert upright_share(mesh) > 0.99
    # The outer walls, and the part of the gable that stands over the wing.
    walls = 2 * 14 * 6 + 80 + 26 * 3.5 + (80 - 35)
    assert mesh.areas[np.abs(up) < 0.01].sum() == pytest.approx(walls, rel=0.05)


def test_a_flattened_town_is_one_sheet_across_its_tiles(wavy, monkeypatch):
    monkeypatch.setattr(tiles, "_SQUARES", 30)
    mesh = sculpt(wavy, settings=Settings(yaws=(0,))).mesh
    sheet = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    assert sheet.euler_number == 1 and sheet.is_winding_consistent
    assert sheet.edges_unique_length.max() <= 0.5 + 1e-5


@pytest.mark.parametrize("settings", [Settings("coarse"), Settings(yaws=())])
def test_a_house_that_the_towns_rim_cuts_is_closed(wavy, settings):
    mesh = sculpt(wavy, settings=settings, size=(20, 32)).mesh
    sheet = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    outline = sheet.edges[trimesh.grouping.group_rows(sheet.edges_sorted, require_count=1)]
    assert mesh.vertices[mesh.vertices[:, 0] > 19.5, 2].max() > 9
    assert not mesh.vertices[outline, 2].any()


def test_a_town_without_distances_keeps_its_round_crowns():
    away = np.hypot(X - 20, Y - 16)
    walls = np.stack([8 * (4 - away), 12 - away**2 / 4], axis=-1, dtype=np.float32)
    tree = HeightMap.of_walls(walls, 0.5).replace(distances=False)
    made = from_mesh(sculpt(tree, settings=Settings(yaws=())).mesh, 0.5).heights
    assert np.abs(made - tree.heights)[away < 3].max() < 0.1


@pytest.mark.parametrize(("side", "shape"), [(-4, (6, 9)), (4, (6, 9)), (4, (1, 1))])
def test_a_town_that_is_all_ground_or_all_roof_stays_so(side, shape):
    town = HeightMap.of_walls(np.tile(np.float32([side, 7]), (*shape, 1)), 0.5)
    clay = faceted_clay(fit_facets(town), *map(grid_lines, town.extent))
    np.testing.assert_allclose(clay.vertices[:, 2], 7 * (side > 0), atol=1e-5)


def test_any_patches_are_cut_into_one_sheet_of_the_same_plan():
    rng, lines = np.random.default_rng(0), np.arange(12.0)
    patch = rng.integers(5, size=144)
    level = np.float32([0, 0, 1, 2, 4])[patch]  # The first two meet without a cliff.
    flat = height_field(lines, lines, level.reshape(12, 12))

    def cliff(starts, ends):
        middle = (flat.vertices[starts, :2] + flat.vertices[ends, :2]) / 2
        return tuple(np.column_stack([middle, level[end]]) for end in (starts, ends))

    cut = cut_patches(flat, patch, cliff)
    sheet = trimesh.Trimesh(*cut, process=False)
    assert sheet.euler_number == 1 and sheet.is_winding_consistent
    from_above = cut.face_normals()[2] / 2
    assert from_above.min() >= 0 and from_above.sum() == pytest.approx(121)
    assert sheet.area_faces.min() > 0
