import json

import numpy as np
import pytest
import trimesh

from urbanjax.io import load_mesh


@pytest.mark.parametrize(
    ("name", "faces"),
    [
        ("data/meshes/helsinki_photogrammetry/tiny_test_c.ply", 1973),
        ("data/meshes/rhino_town/model.obj", 8371),
        ("data/meshes/delft_3dfier.obj", 28619),
        ("data/meshes/rotterdam_delfshaven.glb", 37437),
        ("data/capture-fountain/mesh.ply", 59969),
        ("reference/house/mesh.ply", 128),
    ],
)
def test_trimesh_agrees(shared, caplog, name, faces):
    mesh = load_mesh(shared(name))
    other = trimesh.load_mesh(shared(name), process=False, skip_materials=True)
    if name.endswith(".glb"):
        other.apply_transform(trimesh.transformations.rotation_matrix(np.pi / 2, [1, 0, 0]))
    assert len(mesh.faces) == faces and "on its side" not in caplog.text
    assert mesh.areas.sum() == pytest.approx(other.area, rel=1e-4)
    np.testing.assert_allclose(mesh.bounds + mesh.origin, other.bounds, rtol=0, atol=1e-3)


def test_concave_faces_keep_their_own_area(shared):
    path = shared("data/meshes/city3d_lidar_buildings.obj")
    mesh = load_mesh(path)
    lines = [line.split() for line in path.read_text().splitlines() if line.startswith("f")]
    rings = [mesh.world_vertices[np.array(words[1:], int) - 1] for words in lines]
    area = sum(np.linalg.norm(np.cross(r, np.roll(r, -1, 0)).sum(0)) / 2 for r in rings)
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-4)


def test_a_y_up_obj_is_pointed_out(shared, caplog):
    path = shared("data/meshes/sketchup_planetarium/Zeiss Planetarium_MAT_LOW.obj")
    mesh = load_mesh(path, up="y")
    assert np.ptp(mesh.bounds[:, 2]) == pytest.approx(275, abs=1)
    assert "on its side" not in caplog.text
    load_mesh(path)
    assert "on its side" in caplog.text


@pytest.mark.parametrize(
    ("name", "buildings", "crs"),
    [
        ("3dbag_901_v11.city.jsonl", 52, "EPSG:7415"),
        ("3dbag_delft_5907_v11.city.json", 443, "EPSG:7415"),
        ("3dbag_delft_v20.city.jsonl", 10, "EPSG:7415"),
        ("3dbag_multilod_v20.city.json", 10, None),
        ("montreal_lod2_v20.city.jsonl", 4, "EPSG:26918"),
        ("vienna_lod2_v11.city.jsonl", 149, None),
    ],
)
def test_buildings_come_out_closed_and_facing_outwards(shared, name, buildings, crs):
    mesh = load_mesh(shared(f"data/cityjson/{name}"))
    assert (len(mesh.object_ids), mesh.crs) == (buildings, crs)
    # Over a closed surface the normals cancel, unless a face is lost, doubled or flipped.
    assert np.abs(mesh.areas @ mesh.normals).max() < 1e-3 * mesh.areas.sum()
    roofs = np.array([m.name == "RoofSurface" for m in mesh.materials])[mesh.face_material]
    assert np.average(mesh.normals[roofs, 2], weights=mesh.areas[roofs]) > 0.5


@pytest.mark.parametrize(
    ("name", "objects"),
    [
        ("cityjson/delft_lod1_v20.city.json", 570),
        ("cityjson/denhaag_lod2_v10.city.json", 845),
        ("cityjson/rotterdam_euromast_v10.city.json", 1),
        ("rotterdam-textured/delfshaven/delfshaven_v20.city.json", 853),
    ],
)
def test_the_area_is_that_of_the_files_polygons(shared, name, objects):
    city = json.loads(shared(f"data/{name}").read_text())
    points = np.array(city["vertices"]) * city["transform"]["scale"]

    def area(nested):
        if not isinstance(nested[0][0], int):
            return sum(map(area, nested))
        rings = [points[ring] - points[ring[0]] for ring in nested]
        products = [ring[:-1].T @ ring[1:] for ring in rings]
        outer, *holes = [np.linalg.norm(p - p.T) / 8**0.5 for p in products]
        return outer - sum(holes)

    geometries = [g for entry in city["CityObjects"].values() for g in entry.get("geometry", [])]
    mesh = load_mesh(shared(f"data/{name}"))
    assert len(mesh.object_ids) == objects
    assert mesh.areas.sum() == pytest.approx(sum(area(g["boundaries"]) for g in geometries), 1e-3)


def test_a_tower_loses_its_no_data_depth(shared):
    mesh = load_mesh(shared("data/cityjson/paris_tower_v20.city.jsonl"))
    assert 20 < np.ptp(mesh.bounds[:, 2]) < 100


@pytest.mark.parametrize("name", ["two_buildings_v20.city.json", "original_v03.json"])
def test_rotterdam_keeps_its_textures(shared, name):
    mesh = load_mesh(shared(f"data/rotterdam-textured/two_buildings/{name}"))
    textured = np.array([material.texture is not None for material in mesh.materials])
    assert (len(mesh.faces), textured[mesh.face_material].sum(), textured.sum()) == (154, 128, 14)
