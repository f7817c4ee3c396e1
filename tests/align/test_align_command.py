import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest

from urbanjax.cli.main import main
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import render
from urbanjax.io import load_mesh
from urbanjax.io.cameras import load_cameras
from urbanjax.io.images import load_image, save_image

TINY, AVERAGE = "--config=align:tiny", "--config=align:average"


def test_writes_every_output_at_map_coordinates(scene, tmp_path):
    far = scene.mesh.replace(origin=np.array([500_000.0, 5_700_000, 0]))
    extras = [f"--{name}={tmp_path / name}" for name in ("aligned", "unseen-masks")]
    extras += [f"--overlay={tmp_path / 'overlay.png'}", "--unseen-colour=255,0,255"]
    assert main([*scene.save(tmp_path, mesh=far), TINY, *extras]) == 0

    mesh = load_mesh(tmp_path / "out.glb")
    local = Mesh.from_world(mesh.world_vertices - far.origin, mesh.faces)
    assert scene.error(mesh.replace(vertices=local.vertices)) < 4
    unseen = load_image(tmp_path / "unseen-masks/page_0.unseen.png")[..., 0] > 0
    np.testing.assert_array_equal(unseen, (mesh.materials[0].texture == (255, 0, 255)).all(axis=-1))
    report = json.loads((tmp_path / "out.report.json").read_text())
    assert (report["unseen_faces"], len(report["energy"])) == (4, 5)
    assert len(load_cameras(tmp_path / "aligned", tmp_path / "aligned").shots) == 6
    assert (load_image(tmp_path / "overlay.png") == (0, 255, 0)).all(axis=-1).any()
    assert load_image(tmp_path / "out.preview.png").std() > 20


def test_a_sweep_tells_its_variants_apart(scene, tmp_path):
    inputs = scene.save(tmp_path, scene.shaken())[1:-2]  # Without the verb and the output.
    command = ["sweep", TINY, "--sweep=scales", f"--workdir={tmp_path / 'sweep'}", "--", *inputs]
    assert main(command) == 0
    with (tmp_path / "sweep/results.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        assert float(row["aligned.agreement"]) > float(row["agreement"])
        assert 0.5 < float(row["aligned.sharpness"]) < 1.2
    assert rows[0]["consistency/loss"] != rows[1]["consistency/loss"]
    assert (tmp_path / "sweep/curves.png").exists()


def test_three_devices_give_the_same_texture(scene, tmp_path):
    arguments = [*scene.save(tmp_path, scene.shaken()[:5]), TINY]
    assert main(arguments) == 0
    expected = load_mesh(tmp_path / "out.glb").materials[0].texture
    command = [sys.executable, "-c", "from urbanjax.cli.main import main; exit(main())", *arguments]
    subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}, check=True)
    np.testing.assert_array_equal(load_mesh(tmp_path / "out.glb").materials[0].texture, expected)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda m: np.linalg.inv(m), "--poses=world-to-camera"),
        (lambda m: m * (1, -1, -1, 1), "--axes=opencv"),
        (lambda m: m[[0, 2, 1, 3]] * [[1], [1], [-1], [1]], "--world-up=y"),
    ],
)
def test_misread_poses_get_advice_that_works(scene, tmp_path, capsys, mistake, advice):
    arguments, path = [*scene.save(tmp_path), AVERAGE], tmp_path / "transforms.json"
    document = json.loads(path.read_text())
    for frame in document["frames"]:
        frame["transform_matrix"] = mistake(np.array(frame["transform_matrix"])).tolist()
    path.write_text(json.dumps(document))
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"pass {advice}" in line
    assert not (tmp_path / "out.glb").exists()
    assert main([*arguments, advice]) == 0
    assert scene.error(load_mesh(tmp_path / "out.glb")) < 3


def test_a_wrong_focal_length_is_named(scene, tmp_path, capsys):
    cameras = [v.camera.replace(fx=v.camera.fx / 2, fy=v.camera.fy / 2) for v in scene.views]
    views = [v.replace(camera=camera) for v, camera in zip(scene.views, cameras, strict=True)]
    assert main(scene.save(tmp_path, views)) == 2
    assert "try about 2 times" in capsys.readouterr().err


def test_cameras_in_a_glbs_own_coordinates_just_work(scene, tmp_path):
    to_z_up = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    views = [v.replace(camera=v.camera.replace(pose=v.camera.pose @ to_z_up)) for v in scene.views]
    assert main([*scene.save(tmp_path, views, name="mesh.glb"), AVERAGE, "--key-frames=2"]) == 0
    assert len(json.loads((tmp_path / "out.report.json").read_text())["views"]) <= 3
    assert scene.error(load_mesh(tmp_path / "out.glb")) < 4


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["--config.patches.stride=9"], "1 to 7"),
        (["--unseen-colour=300,0,0"], "no colour"),
        (["--aligned={}/images"], "holds inputs"),
        (["--fill", "9.png", "{}/black.png"], "photos in use"),
        (["--fill", "0.png", "{}/black.png"], "marks no edit"),
        (["--fill", "0.png", "{}/corner.png"], "not on the mesh"),
        (["--keep-uvs"], "no UVs"),
    ],
)
def test_bad_options_get_one_line(scene, tmp_path, capsys, extra, cause):
    drawing = np.zeros((72, 96), np.uint8)
    save_image(tmp_path / "black.png", drawing)
    drawing[:3, :3] = 255
    save_image(tmp_path / "corner.png", drawing)
    assert main([*scene.save(tmp_path), *(word.format(tmp_path) for word in extra)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.fixture
def stickered(scene, tmp_path):
    """The command for photos with a blue sticker on the east wall, and where photo 0 shows it."""
    paint = scene.truth.materials[0].texture.copy()
    paint[36:56, 30:50] = 0, 0, 255
    mesh = scene.truth.replace(materials=(type(scene.truth.materials[0])(texture=paint),))
    views = [scene.photograph(view.camera, view.name, mesh) for view in scene.views]
    return [*scene.save(tmp_path, views), TINY, f"--aligned={tmp_path / 'aligned'}"], blue(
        views[0].picture
    )


def blue(picture):
    return picture[..., 2].astype(int) - picture[..., 0] > 20


def test_a_hole_drawn_on_one_view_is_filled_in_all(scene, stickered, tmp_path):
    arguments, sticker = stickered
    save_image(tmp_path / "hole.png", np.uint8(255) * sticker)
    assert main([*arguments, "--fill", "0.png", str(tmp_path / "hole.png")]) == 0
    mesh = load_mesh(tmp_path / "out.glb")
    assert not blue(mesh.materials[0].texture).any()
    assert render(RayCaster(mesh), scene.views[0].camera)[sticker].std(axis=0).min() > 15
    assert not blue(load_image(tmp_path / "aligned/36.png")).any()


def test_reshuffling_copies_into_all_views(scene, stickered, tmp_path):
    arguments, sticker = stickered
    place, drawing = np.roll(sticker, 26, axis=1), np.zeros((72, 96, 3), np.uint8)
    drawing[sticker], drawing[place] = (255, 0, 0), (255, 255, 0)
    save_image(tmp_path / "plan.png", drawing)
    assert main([*arguments, "--reshuffle", "0.png", str(tmp_path / "plan.png")]) == 0
    front = blue(render(RayCaster(load_mesh(tmp_path / "out.glb")), scene.views[0].camera))
    assert min(front[place].mean(), front[sticker].mean()) > 0.9
    before, after = (blue(load_image(tmp_path / d / "36.png")).sum() for d in ("images", "aligned"))
    assert after > 1.8 * before


def test_camouflage_hides_an_object_better_than_paint(scene, tmp_path):
    box = Mesh.from_world(scene.mesh.vertices * (0.04, 0.3, 0.4) + (2.15, 0, 0.9), scene.mesh.faces)
    small = ["--config.patches.scales=1", "--config.patches.window=0.1"]
    assert main([*scene.save(tmp_path, scene.views[:3], box), "--camouflage", *small]) == 0
    caster, errors = RayCaster(load_mesh(tmp_path / "out.glb")), []
    for view in scene.views[:3]:
        covered = caster.cast(*view.camera.rays()).found
        behind = view.picture[covered].astype(float)
        rendered = render(caster, view.camera)[covered]
        errors.append([np.abs(behind - seen).mean() for seen in (rendered, behind.mean(axis=0))])
        assert rendered.std() > 0.9 * behind.std()  # A blur would give the object away.
    ours, paint = np.mean(errors, axis=0)
    assert ours < paint
