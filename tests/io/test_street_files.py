import json

import numpy as np
import pytest

from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.io import load_mesh, load_streets, save_streets

# The tower in Amersfoort on which the Dutch grid is centred, by the published conversion.
TOWER, TOWER_DEGREES = (155000, 463000, 0), (5.38720621, 52.15517440)
LINE = {"type": "LineString", "coordinates": [[0, 0], [30, 40, 2]]}


def ground(origin=(0, 0, 0), crs=None):
    return Mesh.from_world(50 * np.eye(3) + origin, [[0, 1, 2]], origin, crs=crs)


def line(*points, crs=None):
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return {"type": "LineString", "coordinates": points, **named}


@pytest.fixture
def load(tmp_path):
    def load_document(document, mesh):
        (tmp_path / "a.geojson").write_text(json.dumps(document))
        return load_streets(tmp_path / "a.geojson", mesh)

    return load_document


def test_lines_are_found_in_every_container(load):
    multi = {"type": "MultiLineString", "coordinates": [LINE["coordinates"], [[1, 1]], []]}
    point = {"type": "Point", "coordinates": [1, 1]}
    collection = {"type": "GeometryCollection", "geometries": [point, multi]}
    features = [{"type": "Feature", "geometry": g} for g in (LINE, None, collection)]
    everything = {"type": "FeatureCollection", "features": features}
    for document, count in ((LINE, 1), (features[2], 1), (everything, 2)):
        lines = load(document, ground())
        assert [found.tolist() for found in lines] == [[[0, 0], [30, 40]]] * count
        assert lines[0].dtype == np.float64


@pytest.mark.parametrize("crs", [None, "urn:ogc:def:crs:OGC:1.3:CRS84", "EPSG:4326"])
def test_degrees_are_reprojected_to_a_compound_crs(load, crs):
    north = (TOWER_DEGREES[0], TOWER_DEGREES[1] + 0.001)
    (found,) = load(line(TOWER_DEGREES, north, crs=crs), ground(TOWER, "EPSG:7415"))
    np.testing.assert_allclose(found, [[0, 0], [0, 111.26]], atol=0.5)


def test_another_projection_is_reprojected(load):
    # Two versions of one UTM zone, whose eastings differ by the zone's number in front.
    street = line([32500000, 5700000], [32500010, 5700020], crs="EPSG:4647")
    (found,) = load(street, ground((500000, 5700000, 0), "EPSG:25832"))
    np.testing.assert_allclose(found, [[0, 0], [10, 20]], atol=1e-3)


@pytest.mark.parametrize("mesh_crs", [None, "EPSG:7415"])
@pytest.mark.parametrize("crs", [None, "urn:ogc:def:crs:EPSG::28992", "OGC:CRS84"])
def test_map_metres_only_lose_the_origin(load, crs, mesh_crs):
    (found,) = load(line([155001, 463002], [155003, 463004], crs=crs), ground(TOWER, mesh_crs))
    np.testing.assert_allclose(found, [[1, 2], [3, 4]], atol=1e-6)


@pytest.mark.parametrize(
    ("document", "mesh_crs", "cause"),
    [
        ({"type": "FeatureCollection", "features": []}, None, "no lines"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 1]]]}, None, "no lines"),
        ([1, 2], None, "not valid GeoJSON"),
        (line([0], [1]), None, "not valid GeoJSON"),
        (line([0, 0], [None, 1]), None, "non-finite"),
        (line([5, 52], [5.01, 52]), None, "no known CRS"),
        (line([0, 0], [9, 9], crs="EPSG:1"), "EPSG:7415", "unknown"),
    ],
)
def test_bad_streets_name_the_cause(load, document, mesh_crs, cause):
    with pytest.raises(InputError, match=rf"a\.geojson: .*{cause}.*; "):
        load(document, ground(TOWER, mesh_crs))


@pytest.mark.parametrize("mesh", [ground(), ground(TOWER, "EPSG:7415")])
def test_round_trip(tmp_path, mesh):
    lines = [np.random.default_rng(n).uniform(-50, 50, (n, 2)) for n in (2, 5)]
    save_streets(tmp_path / "a.geojson", lines, mesh)
    for found, written in zip(load_streets(tmp_path / "a.geojson", mesh), lines, strict=True):
        np.testing.assert_allclose(found, written, atol=1e-4)


def test_delft_in_degrees_and_in_metres_agree(shared):
    mesh = load_mesh(shared("data/cityjson/3dbag_delft_v20.city.jsonl"))
    metres = load_streets(shared("data/streets/delft_streets_epsg28992.geojson"), mesh)
    degrees = load_streets(shared("data/streets/delft_streets_wgs84.geojson"), mesh)
    assert len(metres) == len(degrees) == 1271
    np.testing.assert_allclose(np.concatenate(degrees), np.concatenate(metres), atol=0.05)
