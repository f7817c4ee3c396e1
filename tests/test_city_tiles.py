"""`city` in tiles: nothing is lost, no seam shows, and a run resumes."""

import json

import numpy as np
import pytest
import trimesh

from urbanjax.city.plan import plan_city
from urbanjax.cli.main import main
from urbanjax.geometry.mesh import Mesh, concatenate
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import albedo
from urbanjax.io import load_mesh, save_mesh, save_streets

DOWN = np.array([0.0, 0, -1])


def houses():
    """One on each side of x = 100, where two tiles of 100 m meet, and on a slope."""
    boxes = {"west": [(88, 40, 0), (93, 45, 4)], "east": [(107, 40, 1), (112, 45, 5)]}
    return trimesh.Scene({name: trimesh.creation.box(bounds=box) for name, box in boxes.items()})


@pytest.fixture(scope="module")
def no_grain():
    """The joints of paving run along the tiles' border, and would pass for a seam."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("urbanjax.texture.pages.grain", lambda _, right, *rest: np.ones_like(right))
        yield


@pytest.fixture(scope="module")
def town(tmp_path_factory, no_grain):
    folder, mesh = tmp_path_factory.mktemp("tiles"), Mesh.from_trimesh(houses())
    save_mesh(folder / "in.glb", mesh)
    save_streets(
        folder / "streets.json", [np.array([(80.0, 34), (120, 34)]), [(80, 58), (120, 58)]], mesh
    )
    command = ["city", f"{folder}/in.glb", f"--streets={folder}/streets.json", "--viewpoints=1"]
    command += ["--tile-size=100", f"--out={folder}/out.glb"]
    assert main(command) == 0
    return folder, command


def tiles_in(folder):
    children = json.loads((folder / "out.tileset.json").read_text())["root"]["children"]
    return sorted(folder / child["content"]["uri"] for child in children)


def test_tiles_hold_every_building_once_on_a_closed_ground(town):
    tiles = [load_mesh(path) for path in tiles_in(town[0])]
    assert [sorted(tile.object_ids) for tile in tiles] == [["ground", "west"], ["east", "ground"]]
    assert all(tile.is_textured.all() for tile in tiles)
    grounds = [t.select(t.face_object == t.object_ids.index("ground")) for t in tiles]
    ground = concatenate(grounds)
    covered = ground.areas @ ground.normals[:, 2]
    assert covered == pytest.approx(np.ptp(ground.bounds[:, :2], axis=0).prod(), rel=1e-5)
    report = json.loads((town[0] / "out.report.json").read_text())
    assert report["detail"]["counts"]["detailed"] == 2 and report["streets"] == "given"
    assert "whole_facades" in report["detail"]["additions"]
    assert "painter" in report["texture"]["additions"]


def test_no_seam_shows_in_the_ground(town):
    whole = concatenate([load_mesh(path) for path in tiles_in(town[0])])
    west_faces = len(load_mesh(tiles_in(town[0])[0]).faces)
    x, y = np.meshgrid(np.arange(94, 106, 0.1), np.r_[28:40:0.25, 52:60:0.25])
    hits = RayCaster(whole).cast(np.dstack([x, y, 0 * x + 9]) - whole.origin, DOWN)
    across = np.diff(hits.face < west_faces, axis=1)
    assert hits.found.all() and across.sum() >= len(y)
    assert np.abs(np.diff(hits.distance, axis=1)).max() < 0.02
    steps = np.diff(albedo(whole, hits).astype(float), axis=1)
    # Colours change no more across the border than elsewhere, and neither side is the brighter.
    assert np.abs(steps[across]).mean() < 1.5 * np.abs(steps[~across]).mean()
    assert np.abs(steps[across].mean(axis=0)).max() < 1


def test_a_run_resumes_and_makes_the_same_tile_again(town):
    folder, command = town
    first, last = tiles_in(folder)
    kept, lost = first.stat().st_mtime_ns, last.read_bytes()
    last.unlink()
    assert main(command) == 0
    assert (first.stat().st_mtime_ns, last.read_bytes()) == (kept, lost)
    assert json.loads((folder / "out.report.json").read_text())["tiles_resumed"] == 1


def test_a_trimesh_scene_is_planned_with_one_terrain(monkeypatch):
    from urbanjax.urban.terrain import Terrain

    built, build = [], Terrain.__init__
    monkeypatch.setattr(Terrain, "__init__", lambda *given: built.append(build(*given)))
    plan = plan_city(houses())
    assert len(built) == 1 and sorted(plan.detailer.buildings) == ["east", "west"]
    assert plan.terrain.height_at(np.array([(90, 42), (110, 42)])) == pytest.approx([0, 1], abs=0.3)
