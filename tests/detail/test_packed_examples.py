"""Packed examples give the devices what the plain ones would."""

import json

import jax
import numpy as np
import pytest
from PIL import Image

from urbanjax.cli.main import main
from urbanjax.data import chains
from urbanjax.data.chains.packed import pack, unpack
from urbanjax.data.chains.pairs import Pair
from urbanjax.recipes import build_recipe
from urbanjax.training.configs import load_config
from urbanjax.urban.labels import ROOF
from urbanjax.views.conditioning import Sketch, channels

PACKED = {"packed": True, "data.size": 32}


@pytest.fixture
def photos(tmp_path):
    """One roof of two faces that lie apart."""
    for name in ("dt_roof_image", "dt_roof_label"):
        (tmp_path / name).mkdir()
    picture = np.random.default_rng(0).integers((190, 20, 0), (250, 80, 60), (40, 60, 3), np.uint8)
    Image.fromarray(picture).save(tmp_path / "dt_roof_image/a.png")
    (tmp_path / "dt_roof_label/a.verts").write_text("5,5\n55,5\n50,18\n5,24\n40,35\n5,35\n")
    (tmp_path / "dt_roof_label/a.faces").write_text("0,1,2,0\n3,4,5,3\n")
    marks = np.ones((40, 60), int)
    marks[26:], marks[8:12, 40:46] = 0, 3
    Image.fromarray(ROOF.paint(marks)).save(tmp_path / "dt_roof_label/a.png")
    return tmp_path


def both(task, **overrides):
    config = load_config(f"bicycle:tiny,{task}", PACKED | overrides)
    recipe = build_recipe(config)
    plain, packed = (x.batch(4)[0] for x in (recipe.dataset("train", 3), recipe.packed(3)))
    return plain, jax.device_get(unpack(task, packed))


def assert_alike(plain, unpacked, *names):
    for name in names:
        # Pillow rounds to a level after each axis.
        tolerance = 1.1 / 127.5 if name == "style" else 1e-5
        np.testing.assert_allclose(1.0 * unpacked[name], 1.0 * plain[name], atol=tolerance)


@pytest.mark.parametrize("task", ["window_layouts", "facade_textures", "facade_labels"])
def test_a_packed_facade_is_the_plain_one(task):
    plain, unpacked = both(task)
    assert plain.keys() == unpacked.keys()
    assert_alike(plain, unpacked, *plain)


@pytest.mark.parametrize("task", ["roof_textures", "roof_direct", "roof_labels"])
def test_a_stored_roof_is_the_plain_one(task, photos):
    plain, unpacked = both(task, **{"data.roofs": str(photos)})
    assert plain.keys() == unpacked.keys()
    assert_alike(plain, unpacked, *plain.keys() - {"seed"})
    assert task != "roof_labels" or {0, 1, 3} <= {*unpacked["classes"][unpacked["mask"][..., 0]]}


def test_each_of_many_parts_gets_its_own_distances():
    rng = np.random.default_rng(0)
    mask = (rng.random((7, 10)) < 0.45).repeat(3, 0).repeat(3, 1)
    picture = rng.integers(256, size=(*mask.shape, 3), dtype=np.uint8)
    sketch = Sketch(mask, picture, (0.2, 0.2), np.zeros(mask.shape))
    packed = pack("facade_textures", Pair(sketch, picture), 32, rng)
    inputs = unpack("facade_textures", jax.tree.map(lambda x: x[None], packed))["inputs"][0]
    expected = channels("facade_textures", sketch, False)
    np.testing.assert_allclose(inputs[:21, :30], expected, atol=1e-5)
    assert not inputs[21:].any() and not inputs[:, 30:].any()


def test_only_whole_shapes_with_the_papers_channels_are_packed():
    assert build_recipe(load_config("bicycle:paper,roof_labels")).packed
    assert not build_recipe(load_config("bicycle:small,roof_labels")).packed
    assert not chains.can_pack("roof_labels", {"pixel_size": 0.1}, False)


def test_prepared_roofs_train_without_their_photos(photos, tmp_path_factory):
    run = tmp_path_factory.mktemp("packed") / "run"
    config = ["--config=bicycle:tiny,roof_textures", f"--config.data.roofs={photos}"]
    config += ["--config.packed=true"]
    assert main(["prepare", *config, "--workers=1"]) == 0
    photos.rename(photos.with_name("gone"))
    assert main(["train", *config, "--config.num_steps=40", f"--workdir={run}"]) == 0
    lines = [json.loads(line) for line in (run / "metrics.jsonl").read_text().splitlines()]
    assert lines[-1]["networks/l1"] < 0.8 * lines[0]["networks/l1"]
