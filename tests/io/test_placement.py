"""Units, axes, reference systems and regions."""

import numpy as np
import pyproj
import pytest

from tests.io import towns
from tests.io.towns import PLACE, House, house
from urbanjax.errors import InputError
from urbanjax.io import load_mesh, save_mesh

HOUSE = house()


def moved(crs, order=(0, 1, 2), height_unit=1.0, place=HOUSE, source="EPSG:32632"):
    x, y = pyproj.Transformer.from_crs(source, crs, always_xy=True).transform(*place.corners.T[:2])
    return [House("a", np.stack([x, y, place.corners[:, 2] / height_unit], axis=1)[:, order])]


def assert_is(mesh, original, crs):
    assert mesh.crs == crs and towns.volume(mesh) == pytest.approx(480, rel=1e-4)
    np.testing.assert_allclose(mesh.bounds + mesh.origin, original.corners[[0, 7]], 0, 1e-3)


@pytest.mark.parametrize(
    ("suffix", "name", "crs", "order"),
    [
        (".city.json", "EPSG:4979", "EPSG:4326", (0, 1, 2)),
        (".city.json", "EPSG:4258", "EPSG:4258", (1, 0, 2)),  # Else it is off Somalia.
        (".city.json", "EPSG:3857", "EPSG:3857", (0, 1, 2)),
        (".gml", "urn:ogc:def:crs:EPSG::4979", "EPSG:4326", (1, 0, 2)),
        (".gml", "urn:ogc:def:crs:OGC:1.3:CRS84", "EPSG:4326", (0, 1, 2)),
    ],
)
def test_degrees_and_web_mercator_go_to_utm(saved, caplog, suffix, name, crs, order):
    text = towns.WRITERS[suffix](moved(crs, order), name)
    assert_is(load_mesh(saved(f"a{suffix}", text)), HOUSE, "EPSG:32632")
    assert not caplog.records


def test_feet_go_to_utm_unless_a_scale_is_given(saved):
    manhattan, foot = house(low=(585000, 4511000, 10)), 1200 / 3937
    houses = moved("EPSG:2263", height_unit=foot, place=manhattan, source="EPSG:32618")
    path = saved("a.json", towns.cityjson(houses, "EPSG:2263"))
    assert_is(load_mesh(path), manhattan, "EPSG:32618")
    scaled = load_mesh(path, scale=foot)
    np.testing.assert_allclose(scaled.world_vertices, houses[0].corners * foot, 0, 1e-3)
    assert scaled.crs is None


def test_heights_in_feet_are_converted_only_once(saved, tmp_path):
    metres = house(low=(585000, 4511000, 10))
    feet = House("a", metres.corners / [1, 1, 1200 / 3937])
    save_mesh(
        tmp_path / "b.obj", load_mesh(saved("a.json", towns.cityjson([feet], "EPSG:26918+6360")))
    )
    assert_is(load_mesh(tmp_path / "b.obj"), metres, "EPSG:26918")


def test_earth_centred_coordinates_stand_upright(saved):
    to_earth = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
    points = np.stack(to_earth.transform(*moved("EPSG:4326")[0].corners.T), axis=1)
    mesh = load_mesh(saved("a.obj", towns.obj([House("a", points)])), crs="4978")
    assert_is(mesh, HOUSE, "EPSG:32632")


@pytest.mark.parametrize(
    ("name", "low", "order", "crs"),
    [
        ("urn:adv:crs:ETRS89_UTM32*DE_DHHN2016_NH", PLACE, [0, 1, 2], "EPSG:25832+7837"),
        ("urn:adv:crs:ETRS89_UTM32", (32500000, 5700000, 0), [0, 1, 2], "EPSG:4647"),
        ("EPSG:31468", (4424700, 5482700, 310), [1, 0, 2], "EPSG:31468"),
    ],
)
def test_german_names_zone_numbers_and_northing_first(saved, caplog, name, low, order, crs):
    text = towns.citygml([House("a", house(low=low).corners[:, order])], name)
    assert_is(load_mesh(saved("a.gml", text)), house(low=low), crs)
    assert not caplog.records


@pytest.mark.parametrize(
    ("wrong", "warning"),
    [("EPSG:28992", "outside the area"), ("EPSG:4326", "numbers are not"), ("EPSG:1", "unknown")],
)
def test_a_wrong_crs_is_pointed_out_and_can_be_overruled(saved, caplog, wrong, warning):
    path = saved("a.json", towns.cityjson([HOUSE], wrong))
    assert_is(load_mesh(path, crs="EPSG:25832"), HOUSE, "EPSG:25832")
    assert not caplog.records
    assert towns.volume(load_mesh(path)) == pytest.approx(480) and warning in caplog.text


def district(transform=lambda corners: corners):
    lows = [(40 * i, 40 * j, 0) for i in range(3) for j in range(3)]
    return [House(str(i), transform(house(low=low).corners)) for i, low in enumerate(lows)]


@pytest.mark.parametrize(
    ("suffix", "transform", "hint", "remedy"),
    [
        (".obj", lambda c: 1000 * c, "--scale", {"scale": 0.001}),
        (".obj", lambda c: c / 1000, "--scale", {"scale": 1000}),
        (".obj", lambda c: c[:, [0, 2, 1]] * [1, 1, -1], "--up y", {"up": "y"}),
        (".gltf", lambda c: np.sort(c[:, [0, 2, 1]] * [1, -1, 1], 0), "--up z", {"up": "z"}),
    ],
)
def test_a_likely_wrong_unit_or_axis_gets_a_warning(saved, caplog, suffix, transform, hint, remedy):
    path = saved(f"a{suffix}", towns.WRITERS[suffix](district(transform)))
    mesh = load_mesh(path, **remedy)
    np.testing.assert_allclose(mesh.bounds + mesh.origin, [(0, 0, 0), (90, 88, 6)], atol=1e-4)
    assert not caplog.records
    load_mesh(path)
    (record,) = caplog.records
    assert hint in record.message


def test_unnamed_degrees_get_a_warning(saved, caplog):
    path = saved("a.obj", towns.obj(moved("EPSG:4326")))
    load_mesh(path)
    assert "--crs EPSG:4326" in caplog.text
    assert_is(load_mesh(path, crs="EPSG:4326"), HOUSE, "EPSG:32632")


def test_a_region_keeps_buildings_whole_by_their_middle(saved):
    path = saved("a.json", towns.cityjson(district(lambda corners: corners + PLACE)))
    box = PLACE[:2] + np.array([(44, -5), (84, 45)])
    for region in (box, towns.degrees(box)):
        mesh = load_mesh(path, region=region.ravel().tolist())
        assert mesh.object_ids == tuple(mesh.records) == ("3", "4")
        assert towns.volume(mesh) == pytest.approx(2 * 480)


def test_a_region_cuts_a_mesh_of_one_object_by_polygon(saved):
    mesh = load_mesh(saved("a.ply", towns.ply(district())), region=(-1, -1, 6, 9))
    assert mesh.areas.sum() == 376 - 8 * 6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"region": (0, 0, 9, 9)}, "nothing in that region; choose one within 500000 5700000"),
        ({"region": (9, 0, 0, 9)}, "no box"),
        ({"scale": 0}, "cannot be scaled"),
        ({"scale": float("nan")}, "cannot be scaled"),
        ({"crs": "EPSG:1"}, "unknown"),
    ],
)
def test_bad_options_name_the_cause(saved, options, cause):
    with pytest.raises(InputError, match=cause):
        load_mesh(saved("a.obj", towns.obj([HOUSE])), **options)
