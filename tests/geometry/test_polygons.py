import numpy as np
import pytest
import shapely
from scipy.spatial.transform import Rotation

from urbanjax.geometry.polygons import triangulate


def star(rng, corners, low, high):
    angles = (np.arange(corners) + rng.uniform(0, 0.4, corners)) * 2 * np.pi / corners
    radii = rng.uniform(low, high, (corners, 1))
    return radii * np.stack([np.cos(angles), np.sin(angles)], axis=1)


def vector_areas(corners, triangles):
    a, b, c = corners[triangles].transpose(1, 0, 2)
    return np.cross(b - a, c - a) / 2


def test_random_polygons_on_a_map_keep_shapely_area_and_their_winding():
    rng = np.random.default_rng(0)
    rings, counts, areas, normals = [], [], [], []
    for _ in range(300):
        outline = star(rng, rng.integers(3, 12), 2, 20)
        holes = [star(rng, 4, 0.2, 0.4)[:: rng.choice([-1, 1])]] if rng.random() < 0.4 else []
        turn = Rotation.random(random_state=rng).as_matrix()
        rings += [ring @ turn[:2] + [5e5, 5.7e6, 0] for ring in (outline, *holes)]
        counts.append(1 + len(holes))
        areas.append(shapely.Polygon(outline, holes).area)
        normals.append(turn[2])
    corners = np.concatenate(rings)

    triangles, polygon = triangulate(corners, np.array([len(r) for r in rings]), np.array(counts))

    signed = np.sum(vector_areas(corners, triangles) * np.array(normals)[polygon], axis=1)
    assert (signed > 0).all() and (np.diff(polygon) >= 0).all()
    np.testing.assert_allclose(np.bincount(polygon, signed), areas, rtol=1e-6)


@pytest.mark.parametrize("first", range(4))
def test_a_dart_is_split_through_its_notch(first):
    dart = np.roll([[0.0, 0, 0], [2, 1, 0], [4, 0, 0], [2, 3, 0]], first, axis=0)
    triangles, _ = triangulate(dart, np.array([4]))
    np.testing.assert_allclose(vector_areas(dart, triangles), [[0, 0, 2]] * 2)


def test_a_warped_ring_with_repeated_corners_covers_its_plan():
    plan = np.array([[0, 0], [4, 0], [4, 0], [4, 1], [1, 1], [1, 4], [0, 4], [0, 0]])
    corners = np.column_stack([plan, 0.2 * np.sin(plan @ [1, 2])])
    triangles, _ = triangulate(corners, np.array([len(plan)]))
    assert np.abs(vector_areas(corners, triangles)[:, 2]).sum() == pytest.approx(7)


def test_lines_and_points_yield_nothing():
    corners = np.outer(np.arange(8.0), [1, 2, 3])
    triangles, polygon = triangulate(corners, np.array([5, 2, 1]))
    assert triangles.shape == (0, 3) and polygon.shape == (0,)


def test_overlapping_holes_stay_open():
    square = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    corners = np.concatenate([9 * square, 5 * square + [1, 1, 0], square + np.array([2, 2, 0])])
    triangles, _ = triangulate(corners, np.array([4, 4, 4]), np.array([3]))
    areas = vector_areas(corners, triangles)[:, 2]
    assert (areas > 0).all() and areas.sum() == pytest.approx(81 - 25)


def test_tangled_rings_yield_triangles_of_their_own_corners():
    rng = np.random.default_rng(0)
    sizes = rng.integers(3, 8, (500, 3))
    corners = rng.integers(0, 5, (sizes.sum(), 3)) * np.array([0.1, 0.3, 0])
    triangles, polygon = triangulate(corners, sizes.ravel(), np.full(500, 3))
    owner = np.repeat(np.arange(500), sizes.sum(axis=1))
    assert len(triangles) and (owner[triangles] == polygon[:, None]).all()
