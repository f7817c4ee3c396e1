"""What users of neighbouring tools ran into, each with the thread that reports it."""

import json
import logging
import sys

import numpy as np
import pytest
import trimesh
from PIL import Image

from tests.io import towns
from urbanjax import progress
from urbanjax.cli.main import main
from urbanjax.data.label_files import load_labels, load_palette
from urbanjax.errors import InputError
from urbanjax.geometry.atlas import unwrap
from urbanjax.geometry.cameras import Pinhole, look_at
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import render
from urbanjax.io import convert_mesh, load_mesh
from urbanjax.io.images import load_image, save_image
from urbanjax.io.rasters import load_heights
from urbanjax.urban.labels import CMP

every_output = pytest.mark.parametrize("suffix", [".glb", ".obj", ".ply", ".city.json"])
HOUSE = towns.house("a")


def test_faces_without_area_are_counted_and_do_not_stall_the_atlas(saved, caplog):
    """jpcy/xatlas#54"""
    mesh = load_mesh(saved("a.obj", towns.obj([HOUSE]) + "f 1 1 1\nf 1 2 2\n" * 250))
    atlas = unwrap(mesh, 0.5)
    assert "without area: 500" in caplog.text
    assert len(atlas.mesh.faces) == 512 and np.isfinite(atlas.mesh.uv).all()


def test_unwrapping_many_pieces_takes_linear_work_and_shows_progress(caplog, monkeypatch):
    """jpcy/xatlas#36. Work is counted in lines of Python run, not in seconds."""

    def work(pieces):
        rng, lines = np.random.default_rng(0), []
        corners = rng.uniform(0, 500, (pieces, 1, 3)) + rng.uniform(0, 1, (pieces, 3, 3))
        mesh, previous = Mesh.from_world(corners, np.arange(3 * pieces)), sys.gettrace()

        def count(*event):
            lines.append(None)
            return count

        sys.settrace(count)
        try:
            atlas = unwrap(mesh, 0.25, page_size=256)
        finally:
            sys.settrace(previous)
        return len(lines), atlas

    (few, _), (many, atlas) = work(1000), work(8000)
    assert many < 8 * few
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    with caplog.at_level(logging.INFO, "urbanjax"):
        assert len(np.unique(atlas.texels.face)) == 8000
    assert "Atlas: 1 of" in caplog.text


@every_output
def test_a_house_at_map_coordinates_is_not_deformed(saved, tmp_path, suffix):
    """cityjson/cjio#184"""
    house = towns.house("a", (500000.001, 5700000.002, 0.003), (10.004, 8.005, 6.006))
    out = tmp_path / f"b{suffix}"
    convert_mesh(saved("a.json", towns.cityjson([house])), out)
    if suffix == ".city.json":
        city = json.loads(out.read_text())
        points = np.multiply(city["vertices"], city["transform"]["scale"])
        points += city["transform"]["translate"]
    else:
        points = trimesh.load_mesh(out, process=False).vertices
        points = points[:, [0, 2, 1]] * [1, -1, 1] if suffix == ".glb" else points
    assert np.linalg.norm(points[:, None] - house.corners, axis=2).min(axis=0).max() < 1e-4


def test_holes_and_notches_are_cut_and_bad_polygons_named(saved, caplog):
    """cityjson/cjio#192"""
    plan = [(0, 0), (9, 0), (9, 3), (3, 3), (3, 9), (0, 9), (1, 1), (1, 2), (2, 2), (2, 1)]
    shapes = {"good": [[0, 1, 2, 3, 4, 5], [6, 7, 8, 9]], "line": [[0, 6, 8, 3]]}
    objects = {
        name: {"type": "Building", "geometry": [{"type": "MultiSurface", "boundaries": [rings]}]}
        for name, rings in shapes.items()
    }
    text = towns.dumps(type="CityJSON", CityObjects=objects, vertices=[(*p, 0) for p in plan])
    mesh = load_mesh(saved("a.json", text))
    assert mesh.areas.sum() == 27 + 18 - 1 and mesh.object_ids == ("good",)
    assert "without area: 1, in 'line'" in caplog.text


@every_output
def test_a_textured_city_looks_the_same_in_every_format(saved, tmp_path, suffix):
    """cityjson/cjio#202"""
    picture = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)
    save_image(tmp_path / "wall.png", picture)
    city = json.loads(towns.cityjson([HOUSE]))
    city["appearance"] = {
        "textures": [{"image": "wall.png"}],
        "vertices-texture": [[0, 0], [1, 0], [1, 1], [0, 1]],
        "materials": [{"name": "tiles", "diffuseColor": [0.8, 0.2, 0]}],
    }
    city["CityObjects"]["a"]["geometry"][0] |= {
        "texture": {"": {"values": [[[[None]]] * 2 + [[[0, 0, 1, 2, 3]]] * 4]}},
        "material": {"": {"values": [[None, 0]]}},
    }
    out = tmp_path / "out" / f"b{suffix}"
    source = convert_mesh(saved("a.json", json.dumps(city)), out)
    (tmp_path / "wall.png").unlink()

    def view(mesh):
        eye, target = towns.PLACE - mesh.origin + np.array([(-8, -12, 14), (5, 4, 3)])
        return render(RayCaster(mesh), Pinhole.from_fov(look_at(eye, target), 64, 48, 60))

    before = view(source)
    assert (before == (204, 51, 0)).all(axis=2).any() and len(np.unique(before[..., 2])) > 100
    np.testing.assert_allclose(view(load_mesh(out)).astype(int), before, atol=1)
    assert suffix != ".glb" or list(out.parent.iterdir()) == [out]


def test_negative_indices_between_vertices(saved):
    """mikedh/trimesh#2364"""
    houses = [HOUSE, towns.house("b", towns.PLACE + 20, 3)]
    mesh = load_mesh(saved("a.obj", towns.obj(houses)))
    for index, house in enumerate(houses):
        own = mesh.select(mesh.face_object == index)
        np.testing.assert_array_equal(own.world_vertices, house.corners)


def test_a_cube_with_more_uvs_than_vertices_and_no_material_file(saved, tmp_path):
    """mikedh/trimesh#1117"""
    uv = np.random.default_rng(0).random((24, 2))
    lines = ["mtllib gone.mtl", "usemtl gone", *(f"v {towns.numbers(c)}" for c in HOUSE.corners)]
    lines += [f"vt {towns.numbers(pair)}" for pair in uv]
    for number, face in enumerate(towns.FACES):
        lines.append("f " + " ".join(f"{v + 1}/{4 * number + i + 1}" for i, v in enumerate(face)))
    convert_mesh(saved("a.obj", "\n".join(lines) + "\n"), tmp_path / "b.obj")
    mesh = load_mesh(tmp_path / "b.obj")
    np.testing.assert_array_equal(mesh.world_vertices, HOUSE.corners)
    expected = uv.reshape(6, 4, 2)[:, [0, 1, 2, 0, 2, 3]].reshape(12, 3, 2) * [1, -1] + [0, 1]
    np.testing.assert_allclose(mesh.uv, expected, atol=1e-6)


def test_many_buildings_in_one_obj_are_told_apart_without_clicks(saved, tmp_path):
    """twak/chordatlas#20"""
    houses = [towns.house("", (12 * (i % 20), 12 * (i // 20), 0)) for i in range(400)]
    named = houses[0]._replace(name="a")
    source, out = saved("a.obj", towns.obj([*houses, named])), tmp_path / "b.glb"
    assert main(["convert", str(source), "--split", "--out", str(out)]) == 0
    mesh = load_mesh(out)
    assert mesh.object_ids == (*(f"piece_{i + 1}" for i in range(400)), "a")
    np.testing.assert_allclose(np.bincount(mesh.face_object, mesh.areas), 376)


def test_one_command_textures_a_plain_noisy_mesh(tmp_path):
    """twak/chordatlas#38"""
    box = trimesh.creation.box(bounds=[(0, 0, 0), (8, 6, 6)]).subdivide().subdivide()
    box.vertices += np.random.default_rng(0).normal(0, 0.05, box.vertices.shape)
    box.export(source := str(tmp_path / "a.ply"))
    out = str(tmp_path / "b.glb")
    assert main(["texture", source, "--spacing", "30", "--texel-size", "0.25", "--out", out]) == 0
    mesh = load_mesh(out)
    # The floor sees no sky, so it has a flat colour. All other pages vary in every channel.
    seen = np.unique(mesh.face_material[mesh.normals[:, 2] > -0.9])
    assert mesh.is_textured.all() and len(seen)
    assert all(mesh.materials[page].texture.std(axis=(0, 1)).min() > 5 for page in seen)
    assert mesh.areas[mesh.face_object == 0].sum() == pytest.approx(box.area, rel=1e-4)


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGBA", "CMYK", "I;16"])
def test_pictures_and_textures_of_any_mode_become_rgb(saved, tmp_path, mode):
    """taesungp/contrastive-unpaired-translation#173"""
    grey = np.array([[0, 51], [102, 255]], np.uint8)
    picture = Image.fromarray(grey.astype(np.uint16) * 257 if mode == "I;16" else grey)
    picture.convert(mode).save(tmp_path / "a.tif")
    saved("a.mtl", "newmtl a\nmap_Kd a.tif\n")
    text = "mtllib a.mtl\nusemtl a\nv 0 0 0\nv 9 0 0\nv 0 9 0\nvt 0 0\nf 1/1 2/1 3/1\n"
    (material,) = load_mesh(saved("a.obj", text)).materials
    for found in (load_image(tmp_path / "a.tif"), material.texture):
        np.testing.assert_array_equal(found, np.dstack([grey] * 3))


def test_sixteen_bit_heights_keep_every_step(tmp_path):
    """junyanz/pytorch-CycleGAN-and-pix2pix#1398"""
    values = np.array([[1, 255, 256], [257, 40000, 65535]], np.uint16)
    Image.fromarray(values).save(tmp_path / "a.png")
    heights = load_heights(tmp_path / "a.png", pixel_size=1, unit="mm").heights
    np.testing.assert_allclose(heights, values / 1000, atol=1e-5)


def palette_of(saved, ids):
    classes = [{"id": i, "name": f"class {i}", "colour": [i, 255 - i, 90]} for i in ids]
    return load_palette(saved("palette.json", towns.dumps(classes=classes)))


def test_labels_0_and_255_are_mapped_or_named(saved, tmp_path):
    """ZPdesu/SEAN#45"""
    save_image(tmp_path / "a.png", np.array([[0, 255]], np.uint8))
    palette = palette_of(saved, [0, 255])
    assert palette.indices(load_labels(tmp_path / "a.png", palette)).tolist() == [[0, 1]]
    with pytest.raises(InputError, match=r"a\.png: .*(0|255)"):
        load_labels(tmp_path / "a.png", CMP)


def test_the_number_of_classes_comes_from_the_palette(saved, tmp_path):
    """ZPdesu/SEAN#35"""
    values = np.arange(150, dtype=np.uint8).reshape(10, 15)
    save_image(tmp_path / "a.png", values)
    palette = palette_of(saved, range(150))
    np.testing.assert_array_equal(palette.indices(load_labels(tmp_path / "a.png", palette)), values)
