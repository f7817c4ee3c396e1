"""The brick painter: its examples, and its patches on houses."""

import numpy as np
import pytest

import urbanjax
from urbanjax.cli.main import main
from urbanjax.data import brick_walls
from urbanjax.errors import InputError
from urbanjax.io.images import save_image
from urbanjax.texture.brickwork import Brickwork

OPTIONS = {"courses": 6, "jitter": 0.1}


def courses(period, first):
    """Dark bricks with pale joints, the first in row `first`."""
    joints = (np.arange(300) - first) % period < period // 4
    return np.where(joints[:, None, None], 200, np.full((300, 200, 3), (120, 70, 50))).astype("u1")


@pytest.mark.parametrize(("period", "first"), [(12, 0), (20, 7), (30, 19)])
def test_every_crop_has_four_rows_a_course_and_begins_at_a_joint(tmp_path, period, first):
    for name in "ab":
        save_image(tmp_path / f"{name}.png", courses(period, first))
    batch = brick_walls.dataset(OPTIONS | {"photos": str(tmp_path)}, "train", 0).batch(4)[0]
    rows = batch["detail"].mean(axis=(2, 3)).reshape(4, 6, 4)
    assert (rows.argmax(axis=-1) == 0).all() and rows.std() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(batch["code"][:, :4], rows.mean(axis=1), atol=1e-4)


def test_photos_without_courses_get_one_line(tmp_path):
    for name in "ab":
        save_image(tmp_path / f"{name}.png", np.full((64, 64, 3), 90, np.uint8))
    with pytest.raises(InputError, match="no photo of regular courses"):
        brick_walls.dataset(OPTIONS | {"photos": str(tmp_path)}, "train", 0)


def test_the_shipped_painter_follows_its_code_and_its_patches_join():
    model = urbanjax.load_model("brick_painter")
    for style in model.styles[::8]:
        grey = model(np.array([*style, 0.6, -0.1, -0.5], np.float32), 0, (48, 96)).mean(axis=-1)
        np.testing.assert_allclose(grey.reshape(12, 4, -1).mean(axis=(0, 2)), style[:4], atol=0.3)
        steps = np.abs(grey - np.roll(grey, 1, axis=1)).mean(axis=0)
        assert steps[0] <= 1.2 * steps[1:].max()


def test_houses_keep_their_colour_and_differ_in_their_bricks():
    colours = np.array([(0.1, -0.4, -0.5), (-0.3, -0.3, -0.3)])
    bricks = Brickwork(urbanjax.load_model("brick_painter"), colours, 0)
    up, right = (np.indices((72, 144)).reshape(2, -1) + 0.5) * 0.025
    red, grey = (bricks(np.full(len(up), owner), right, up, 0.025) for owner in (0, 1))
    np.testing.assert_allclose([red.mean(axis=0), grey.mean(axis=0)], 1, atol=1e-3)
    assert 0.05 < red.std() < 0.12 and np.abs(red - grey).mean() > 0.02
    assert bricks(np.zeros(0, int), up[:0], up[:0], 0.025).shape == (0, 3)


def test_another_kind_of_model_is_refused_by_its_own_name(tmp_path, capsys):
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 9 0 0\nv 0 0 9\nf 1 2 3\n")
    command = ["texture", str(tmp_path / "a.obj"), "--out", str(tmp_path / "a.glb")]
    assert main([*command, "--bricks", "amsterdam"]) == 2
    error = capsys.readouterr().err
    assert "name a model that paints bricks" in error and "a.obj: amsterdam" not in error
