import json

import jax
import numpy as np
import pytest
import rasterio
import trimesh

from urbanjax.cli.main import main
from urbanjax.data.label_files import save_labels
from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Material, Mesh, concatenate
from urbanjax.geometry.raster import signed_areas
from urbanjax.io import load_mesh, save_mesh
from urbanjax.io.images import load_image, save_image
from urbanjax.repair import Facade, Settings, WallFolders, export_walls, repair_mesh
from urbanjax.repair.tiling import tile_wall
from urbanjax.urban.labels import CMP
from urbanjax.urban.procedural.facades import draw_facade
from urbanjax.urban.walls import find_walls, rectify, texel_corners

KEY = jax.random.key(0)
IMAGE, LABELS = draw_facade(5, 120, 160)
HOLE = np.zeros(LABELS.shape, bool)
HOLE[30:60, 70:100] = True
SPOILT = np.where(HOLE[..., None], np.uint8([0, 255, 0]), IMAGE)


def house(textured=(0,), repeat=1):
    """16 x 16 x 12 m, askew, at map coordinates. The picture lies on its side in the atlas."""
    atlas = np.full((200, 256, 3), 90, np.uint8)
    atlas[20:180, 30:150] = SPOILT.swapaxes(0, 1)
    angles = 0.4 + np.arange(5) * np.pi / 2
    plan = np.sqrt(128) * np.stack([np.cos(angles), np.sin(angles)], axis=1) + (5e5, 5.7e6)
    quads = [[(*plan[i + j], z) for j, z in ((0, 0), (1, 0), (1, 12), (0, 12))] for i in range(4)]
    quads.append([(*corner, 12) for corner in plan[:4]])
    halves = np.array([[0, 1, 2], [0, 2, 3]])
    uv = np.float32([(150, 20), (150, 180), (30, 180), (30, 20)]) / np.float32([256, 200])
    return Mesh.from_world(
        quads,
        np.concatenate([halves + 4 * i for i in range(5)]),
        uv=np.tile(uv[halves] + np.float32(repeat - 1), (5, 1, 1)),
        materials=(Material(), Material("atlas", texture=atlas)),
        face_material=np.repeat([i in textured for i in range(5)], 2),
        object_ids=("../<b>house",),
    )


def pictures(mesh):
    return [rectify(mesh, wall, LABELS.shape)[0] for wall in find_walls(mesh)]


def edited(mesh, folder):
    export_walls(folder, mesh, CMP)
    save_image(folder / "wall_00000.mask.png", np.uint8(255) * HOLE)
    return WallFolders(folder, folder)


def test_walls_are_found_upright_and_unmirrored():
    walls = find_walls(house())
    np.testing.assert_allclose([wall.size for wall in walls], [(16, 12)] * 4, atol=1e-3)
    np.testing.assert_array_equal(pictures(house())[0], SPOILT)


def test_buildings_are_objects_or_else_connected_parts():
    one = house()
    two = concatenate([one, one.replace(origin=one.origin + 50)])
    for objects in (two.face_object, np.zeros(20, int), np.arange(20) // 2):
        buildings = [wall.building for wall in find_walls(two.replace(face_object=objects))]
        assert buildings == [0] * 4 + [1] * 4


def test_a_round_tower_is_cut_into_nearly_flat_walls():
    tower = trimesh.creation.cylinder(radius=5, height=10, sections=96)
    mesh = Mesh.from_world(tower.vertices, tower.faces)
    walls = find_walls(mesh)
    assert sum(len(wall.faces) for wall in walls) == 2 * 96
    assert sum(wall.size[0] for wall in walls) == pytest.approx(10 * np.pi, rel=0.03)


def test_only_the_holes_texels_change_and_bare_walls_follow(tmp_path):
    mesh = house()
    made = repair_mesh(mesh, edited(mesh, tmp_path / "walls"), KEY, Settings())
    changed = (made.mesh.materials[1].texture != mesh.materials[1].texture).any(axis=-1)
    assert changed.sum() == changed[20:180, 30:150].T[HOLE].sum() == HOLE.sum()
    np.testing.assert_array_equal(made.mesh.uv[:2], mesh.uv[:2])
    first, *others = pictures(made.mesh)
    assert np.abs(first - IMAGE.astype(float))[HOLE].mean() < 10
    for other in others:  # The storeys run on round the corner.
        assert np.corrcoef(other.mean(axis=(1, 2)), IMAGE.mean(axis=(1, 2)))[0, 1] > 0.8
    assert [row.get("style_from") for row in made.report["repairs"]] == [None] + ["wall_00000"] * 3
    assert made.report["walls_without_labels"] == 4
    assert (made.mesh.face_material[-2:] == 0).all()


@pytest.mark.parametrize("repeat", [1, 2])
def test_a_shared_or_repeating_texture_is_left_to_the_other_walls(tmp_path, repeat):
    mesh = house((0, 1, 2, 3), repeat)
    made = repair_mesh(mesh, edited(mesh, tmp_path / "walls"), KEY, Settings())
    assert made.mesh.materials[1].texture is mesh.materials[1].texture
    first, second, *_ = pictures(made.mesh)
    np.testing.assert_array_equal(first[~HOLE], IMAGE[~HOLE])
    assert np.abs(first - IMAGE.astype(float))[HOLE].mean() < 10
    np.testing.assert_array_equal(second, SPOILT)


def test_a_bare_building_needs_a_style():
    mesh = house(()).replace(uv=None)
    assert repair_mesh(mesh, WallFolders(), KEY, Settings()).report["walls_without_a_style"] == 4
    made = repair_mesh(mesh, WallFolders(), KEY, Settings(), Facade(IMAGE))
    for picture in pictures(made.mesh):
        np.testing.assert_allclose(picture.mean(axis=(0, 1)), IMAGE.mean(axis=(0, 1)), atol=15)


def test_a_taller_wall_repeats_whole_storeys():
    rows = np.arange(100, dtype=np.uint8)[::-1] % 30 * 8
    image = np.broadcast_to(rows[:, None, None], (100, 40, 3)).copy()
    made = tile_wall(image, np.ones((100, 40), bool), (1, 1), (250, 90))
    np.testing.assert_array_equal(made[::-1, 77, 0], np.arange(250) % 30 * 8)


def test_edits_are_not_overwritten_or_given_to_another_mesh(tmp_path):
    folders = edited(house(), tmp_path / "walls")
    with pytest.raises(InputError, match="may hold your edits"):
        export_walls(tmp_path / "walls", house(), CMP)
    with pytest.raises(InputError, match="walls of another mesh"):
        repair_mesh(house().select(np.arange(6)), folders, KEY, Settings())


def test_masks_in_other_formats_count_and_misnamed_ones_are_pointed_out(tmp_path, caplog):
    scene, left = house().to_trimesh(), np.arange(160) < 85
    export_walls(tmp_path, scene, CMP)
    walls = json.loads((tmp_path / "walls.json").read_text())["walls"]
    (name,) = (wall["name"] for wall in walls if wall["textured"])
    save_image(tmp_path / f"{name}.MASK.tif", np.uint8(255) * (HOLE & left))
    save_image(tmp_path / f"{name}.png", np.dstack([SPOILT, np.uint8(255) * (left | ~HOLE)]))
    save_image(tmp_path / "wall_00001.mask copy.png", np.uint8(255) * HOLE)
    made = repair_mesh(scene, WallFolders(tmp_path, tmp_path), KEY, Settings())
    assert sum(row.get("hole_pixels", 0) for row in made.report["repairs"]) == HOLE.sum()
    assert "mask copy.png: is not read" in caplog.text


def test_edits_that_are_not_read_are_pointed_out(tmp_path, caplog):
    mesh = house()
    export_walls(tmp_path, mesh, CMP)
    save_image(tmp_path / "wall_00000.jpg", SPOILT)
    repair_mesh(mesh, WallFolders(tmp_path, tmp_path), KEY, Settings())
    assert "WARNING" not in caplog.text
    save_image(tmp_path / "wall_00000.png", IMAGE)
    (tmp_path / "wall_00000.mask.xcf").write_bytes(b"gimp xcf")
    repair_mesh(mesh, WallFolders(tmp_path, tmp_path), KEY, Settings())
    assert "differs from the wall" in caplog.text and "mask.xcf: is not read" in caplog.text


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(("driver", "dtype"), [("PNG", "u1"), ("PNG", "u2"), ("JPEG", "u1")])
def test_the_rest_of_a_large_texture_keeps_its_samples(tmp_path, driver, dtype):
    mesh, path = house(), tmp_path / "a.texture0.png"
    save_mesh(tmp_path / "a.obj", mesh.replace(uv=mesh.uv / 3))
    step = np.iinfo(dtype).max // 255
    samples = np.random.default_rng(0).integers(120 * step, 136 * step, (3, 600, 768), dtype)
    samples[:, 90:120, 60:90] = 0  # The occluder, where `HOLE` lies in the atlas.
    with rasterio.open(path, "w", driver, 768, 600, 3, dtype=samples.dtype) as file:
        file.write(samples)
    mesh = load_mesh(tmp_path / "a.obj")
    texture = mesh.materials[mesh.face_material[0]].texture
    before = texture.transpose(2, 0, 1) if driver == "JPEG" else samples
    made = repair_mesh(mesh, edited(mesh, tmp_path / "walls"), KEY, Settings())
    assert (made.report["repairs"][0]["rim_pixels"] > 0) == (driver == "JPEG")
    save_mesh(tmp_path / "b.obj", made.mesh)
    with rasterio.open(tmp_path / "b.texture0.png") as file:
        changed = (file.read() != before).any(axis=0)
    assert HOLE.sum() == changed[90:120, 60:90].sum() == changed.sum()


def test_command_paints_a_bare_wall_from_its_labels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_mesh("house.obj", house())
    assert main(["repair", "house.obj", "--export-walls", "walls"]) == 0
    np.testing.assert_array_equal(load_image("walls/wall_00000.png"), SPOILT)
    _, layout = draw_facade(8, *LABELS.shape)
    save_image("walls/wall_00000.mask.png", np.uint8(255) * HOLE)
    save_labels("walls/wall_00000.labels.png", LABELS, CMP)
    save_labels("walls/wall_00002.labels.png", layout, CMP)
    command = ["repair", "house.obj", "--walls", "walls", "--out", "out.glb"]
    assert main(command) == 0
    rows = json.loads((tmp_path / "out.report.json").read_text())["repairs"]
    assert [row["model_labelled"] for row in rows] == [False, True, False, True]
    assert main([*command, "--config=repair:paper"]) == 0  # Walls with no labels are tiled.
    assert json.loads((tmp_path / "out.report.json").read_text())["additions"] == ["method"]
    assert main([*command, "--no-auto-labels"]) == 0
    report = json.loads((tmp_path / "out.report.json").read_text())
    assert [row["method"] for row in report["repairs"]] == [
        "patches",
        "tiling",
        "network",
        "tiling",
    ]
    mesh = load_mesh("out.glb")
    painted = next(
        p
        for p, w in zip(pictures(mesh), find_walls(mesh), strict=True)
        if w.axes[0] @ find_walls(house())[2].axes[0] > 0.99
    )
    assert painted[layout == 3].mean() < painted[layout == CMP.wall].mean() - 10
    assert load_image("out.preview.png").std() > 20


def test_rotterdam(shared, tmp_path):
    mesh = load_mesh(shared("data/rotterdam-textured/two_buildings/two_buildings_v20.city.json"))
    export_walls(tmp_path / "walls", mesh, CMP)
    mask = load_image(tmp_path / "walls/wall_00007.mask.png")
    mask[10:50, 100:150] = 255
    save_image(tmp_path / "walls/wall_00007.mask.png", mask)
    made = repair_mesh(mesh, WallFolders(tmp_path / "walls"), KEY, Settings())
    pairs = zip(mesh.materials, made.mesh.materials, strict=True)
    (changed,) = [
        (a.texture != b.texture).any(axis=-1).sum() for a, b in pairs if a.texture is not b.texture
    ]
    texels = np.abs(signed_areas(texel_corners(mesh, find_walls(mesh)[7].faces))).sum()
    assert changed == pytest.approx(texels * (mask > 0).mean(), rel=0.15)
    np.testing.assert_array_equal(made.mesh.uv, mesh.uv)
