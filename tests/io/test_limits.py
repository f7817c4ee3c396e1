import json
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from tests.io import towns
from urbanjax.errors import InputError
from urbanjax.io import convert_mesh, limits, load_mesh, load_streets, read_json
from urbanjax.io.images import encode_image, save_image

TRIANGLE = "mtllib a.mtl\nv 0 0 0\nv 9 0 0\nv 0 9 0\nvt 0 0\nusemtl a\nf 1/1 2/1 3/1\n"
PICTURE = np.full((4, 4, 3), 7, np.uint8)


@pytest.mark.parametrize(("name", "gibibytes"), [("a.glb", 4), ("a.ply", 4), ("a.gml", 2)])
def test_a_huge_file_is_refused_unread(tmp_path, name, gibibytes):
    with (tmp_path / name).open("wb") as file:
        file.truncate(gibibytes * 2**30 + 1)  # Sparse, so it takes no space.
    with pytest.raises(InputError, match=f"larger than {gibibytes} GiB"):
        load_mesh(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text"), [("a.json", "[" * 10**5), ("a.gltf", '{"a":' * 201), ("a.gml", "<a>" * 10**5)]
)
def test_deep_nesting_is_refused(saved, name, text):
    with pytest.raises(InputError, match="nested over 200 levels"):
        load_mesh(saved(name, text))


def test_brackets_in_strings_are_no_nesting(saved):
    value = ["\\", '"' + "[" * 300, "{" * 300]
    for _ in range(199):
        value = [value]
    assert read_json(saved("a.json", json.dumps(value))) == value


@pytest.mark.parametrize("entity", ['"ha"', 'SYSTEM "secret.txt"'])
def test_entities_are_not_expanded(saved, entity):
    saved("secret.txt", "hidden")
    mesh = load_mesh(saved("a.obj", towns.obj([towns.house()])))
    for text in (towns.citygml([towns.house("&e;")]), towns.osm([towns.house("&e;")])):
        path = saved("a.xml", text.replace("?>", f"?><!DOCTYPE a [<!ENTITY e {entity}>]>"))
        with pytest.raises(InputError, match="entities, which are not expanded"):
            load_mesh(path)
        with pytest.raises(InputError, match="entities, which are not expanded"):
            load_streets(path, mesh)


@pytest.mark.parametrize("side", [17_400, 100_000])
def test_a_huge_texture_is_refused_by_its_header(saved, tmp_path, side):
    png = bytearray(encode_image(PICTURE))
    png[16:24] = struct.pack(">II", side, side)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "a.png").write_bytes(png)
    saved("a.mtl", "newmtl a\nmap_Kd a.png\n")
    usual = Image.MAX_IMAGE_PIXELS
    with pytest.raises(InputError, match=r"'a\.png' has over 300,000,000 pixels"):
        load_mesh(saved("a.obj", TRIANGLE))
    assert usual == Image.MAX_IMAGE_PIXELS


def test_textures_count_together_but_not_against_pillows_limit(saved, tmp_path, monkeypatch):
    for name in "ab":
        save_image(tmp_path / f"{name}.png", PICTURE)
    saved("a.mtl", "newmtl a\nmap_Kd a.png\nnewmtl b\nmap_Kd b.png\n")
    path = saved("a.obj", TRIANGLE + "usemtl b\nf 1/1 3/1 2/1\n")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1)
    assert all(material.texture is not None for material in load_mesh(path).materials)
    monkeypatch.setattr(limits, "MAX_TOTAL_PIXELS", 31)
    with pytest.raises(InputError, match="pixels in all"):
        load_mesh(path)


def test_a_small_file_cannot_ask_for_billions_of_faces(saved):
    tree = json.loads(towns.gltf([towns.house()] * 500))
    tree["accessors"] = [{"componentType": 5126, "count": 3_000_000, "type": "VEC3"}]
    template = {"type": "MultiSurface", "lod": 1, "boundaries": [[[0, 1, 2] * 10_000]]}
    instances = [{"type": "GeometryInstance", "template": 0, "boundaries": [0]}] * 5000
    city = json.loads(towns.cityjson([towns.house("a")]))
    city["CityObjects"]["a"]["geometry"] = instances
    city["geometry-templates"] = {"templates": [template]}
    for name, document in (("a.gltf", tree), ("a.json", city)):
        with pytest.raises(InputError, match="over 100,000,000 faces"):
            load_mesh(saved(name, json.dumps(document)))


@pytest.mark.parametrize("suffix", [".obj", ".ply", ".city.json", ".glb"])
def test_a_texture_path_never_steers_a_write(saved, tmp_path, suffix):
    save_image(tmp_path / "maps" / "a.png", PICTURE)
    (tmp_path / "in").mkdir()
    saved("in/a.mtl", "newmtl ../../a\nmap_Kd ../maps/a.png\n")
    source = saved("in/a.obj", TRIANGLE.replace("usemtl a", "usemtl ../../a"))
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    out = tmp_path / "deep" / "out" / f"b{suffix}"
    convert_mesh(source, out)
    after = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert {path: data for path, data in after.items() if path.parent != out.parent} == before
    np.testing.assert_array_equal(load_mesh(out).materials[0].texture, PICTURE)
