import json

import jax
import numpy as np
import pytest
from PIL import Image

import urbanjax
from urbanjax.cli.main import main
from urbanjax.data.boxed_photos import load_boxed
from urbanjax.data.paintings import plans
from urbanjax.data.pictures import open_pictures
from urbanjax.data.scenes_in_photos import ID, panorama_scene
from urbanjax.errors import InputError
from urbanjax.io.images import load_image
from urbanjax.recipes import build_recipe
from urbanjax.recipes.labeller import overlap_loss
from urbanjax.recipes.painter import _speckle
from urbanjax.repair.occluders import find_occluders
from urbanjax.training.configs import load_config
from urbanjax.urban.elements import CMP_ID
from urbanjax.views.facade_drawings import draw, open_wall
from urbanjax.views.plan_drawings import GROUND, PLANT, ROOF


@pytest.mark.parametrize(
    ("spec", "score"),
    [
        ("layouts:tiny", "kd_dino"),
        ("labeller:tiny,scenes", "iou"),
        ("painter:tiny,plans", "kd_dino_flat"),
        ("mender:tiny", "psnr_patches"),
        ("bricks:tiny", "kd_dino"),
    ],
)
def test_train_evaluate_export_and_load(tmp_path, spec, score):
    run = str(tmp_path / "run")
    assert main(["train", f"--config={spec}", "--workdir", run]) == 0
    assert main(["evaluate", run, "--count=2"]) == 0
    assert np.isfinite(json.loads((tmp_path / "run/scores.json").read_text())[score])
    assert main(["export", run, "--out", str(tmp_path / "model")]) == 0
    assert f"--config={spec} --workdir=RUN" in (tmp_path / "model/README.md").read_text()
    assert urbanjax.load_model(tmp_path / "model").training["step"] == 4


@pytest.mark.parametrize(
    ("task", "further"),
    [
        ("facades", {"open_wall"}),
        ("plans", {"speckle"}),
        ("streets", {"anchor", "blots", "litter", "consistency"}),
    ],
)
def test_a_painters_loss_has_its_terms(task, further):
    recipe = build_recipe(load_config(f"painter:tiny,{task}", {"loss.critic": 0.25}))
    batch, key = recipe.dataset("train", 0).batch(2)[0], jax.random.key(0)
    variables = jax.eval_shape(recipe.init, key, batch)
    _, outcome = jax.eval_shape(recipe.phases[0].loss, variables, batch, key)
    assert (
        set(outcome.metrics) == {"pixels", "colour", "features", "adversarial", "critic"} | further
    )


def test_speckle_counts_chequers_and_changes_of_tint_but_no_edges():
    y, x = np.indices((8, 8))
    grey, red = np.ones(3), np.array([2.0, -1, -1])
    edge, chequers, stripes = (x > 3, grey), ((x + y) % 2, grey), (x % 2, red)
    found = [_speckle(plane[None, ..., None] * hue) for plane, hue in (edge, chequers, stripes)]
    np.testing.assert_allclose(found, [0, 1, 2], atol=1e-6)


def test_a_facades_drawing_lies_on_its_photo():
    examples = build_recipe(load_config("painter:tiny", {"data.crop": 64})).dataset("train", 0)
    batch = examples.batch(12)[0]
    flat, photo = batch["drawing"][..., :3], batch["photo"]

    def error(shift):
        return np.abs((np.roll(flat, shift, (1, 2)) - photo) * batch["valid"]).mean()

    assert error((0, 0)) < min(map(error, [(0, 1), (0, -1), (1, 0), (-1, 0)]))


def test_the_overlap_loss_is_the_mean_dice_of_the_labelled_pixels():
    rng = np.random.default_rng(0)
    # No pixel has class 3, and -1 is unlabelled.
    given, found = rng.integers(-1, 3, (2, 1, 30, 30))
    found[found < 0] = 3
    dice = [
        2 * np.sum((given == k) & (found == k)) / np.sum([given == k, (found == k) & (given >= 0)])
        for k in range(3)
    ]
    chances, wanted = (jax.nn.one_hot(x, 4) for x in (found, given))
    assert overlap_loss(chances, wanted) == pytest.approx(1 - np.mean(dice), rel=1e-5)
    assert overlap_loss(wanted, wanted) == 0 == overlap_loss(chances, 0 * wanted)


def test_the_mirrored_votes_fall_on_their_own_pixels(monkeypatch):
    """The plain look is made useless, so that only the other two can find the dark corner."""
    picture = np.full((40, 60, 3), 255, np.uint8)
    picture[:20, :20] = 0

    def chances(self, seen):
        return np.eye(12, dtype="f4")[seen[..., 0] // 128] * (seen.shape != picture.shape)

    model = urbanjax.load_model("facade_labeller")
    monkeypatch.setattr(type(model), "chances", chances)
    np.testing.assert_array_equal(model(picture), 1 + picture[..., 0] // 255)
    assert (model(picture, quick=True) == 1).all()


def test_boxes_become_labels(tmp_path):
    Image.new("RGB", (20, 10)).save(tmp_path / "a.png")
    pictures = {"a.png": {"sky": [[0, 0, 1, 0.3]], "plant": [[0.5, 0.5, 0.75, 1]]}}
    (tmp_path / "b.json").write_text(json.dumps({"format_version": 1, "pictures": pictures}))
    ((_, labels),) = load_boxed(tmp_path / "b.json", tmp_path)
    assert np.bincount(labels.ravel() + 1).tolist() == [115, 60, 0, 0, 25]
    (tmp_path / "b.json").write_text('{"format_version": 1, "pictures": {"a.png": {"cat": []}}}')
    with pytest.raises(InputError, match="holds no labelled boxes"):
        load_boxed(tmp_path / "b.json", tmp_path)


def test_a_roof_is_found_within_its_box(tmp_path):
    photo, box = np.full((80, 80, 3), 150, np.uint8), np.zeros((80, 80), np.uint8)
    photo[:, 60:], photo[20:50, 20:45], box[12:58, 12:53] = (70, 120, 50), (150, 70, 60), 255
    Image.fromarray(photo).save(tmp_path / "a.bmp")
    Image.fromarray(box).save(tmp_path / "a_boxes.png")
    ((_, kinds),) = plans._open(str(tmp_path), "train")
    assert (kinds[22:48, 22:43] == ROOF).all() and (kinds[:18, :55] == GROUND).all()
    assert (kinds[:, 64:] == PLANT).all()


def test_a_users_sky_mask_is_followed_and_is_no_panorama(tmp_path):
    Image.new("RGB", (64, 32), (130, 70, 50)).save(tmp_path / "a.jpg")
    mask = np.zeros((16, 32), np.uint8)
    mask[:4, :16] = 255
    Image.fromarray(mask).save(tmp_path / "a.sky.png")
    (photo,) = open_pictures(str(tmp_path), "train", 16, panoramas=True)
    np.testing.assert_array_equal(photo.max(axis=-1) == 0, mask > 0)


def test_sunlit_fronts_are_no_sky_and_the_rig_is_found(shared):
    """The rule on colours takes the sunlit block in the middle for sky."""
    labels = panorama_scene(load_image(shared("data/pano-amsterdam/pano_0000_005822.jpg")))
    assert (labels[:40] == ID["sky"]).mean() > 0.5 and (labels[400:] == ID["rig"]).all()
    assert (labels[140:245, 335:470] == ID["sky"]).mean() < 0.02


def test_repair_finds_a_tree_and_leaves_a_clear_facade_alone(shared, tmp_path):
    folder = shared("data/cmp-facade/train")
    assert main(["repair", str(folder / "cmp_x0180.jpg"), f"--out={tmp_path}/a.png"]) == 0
    found = load_image(tmp_path / "a.found.png")[..., 0] > 0
    changed = (load_image(tmp_path / "a.png") != load_image(folder / "cmp_x0180.jpg")).any(axis=-1)
    assert 0.05 < found.mean() < 0.3 and changed[found].mean() > 0.9 and not changed[~found].any()
    assert find_occluders(load_image(folder / "cmp_b0229.jpg")).mean() < 0.01


def test_open_wall_is_wall_six_pixels_from_any_element():
    labels = np.full((60, 60), CMP_ID["facade"])
    labels[25:35, 25:35] = CMP_ID["window"]
    rows = np.zeros((60, 1))
    found = open_wall(draw(labels, np.zeros(44), rows, rows))[..., 0]
    assert np.flatnonzero(found[30]).tolist() == [*range(6, 19), *range(41, 54)]
    assert np.array_equal(found, found.T) and found[10, 6:54].all()


def test_open_wall_has_a_loss_where_the_photo_is_masked():
    recipe = build_recipe(load_config("painter:tiny,facades", {"data.crop": 64}))
    batch, key = recipe.dataset("train", 0).batch(4)[0], jax.random.key(0)
    batch["valid"] = np.zeros_like(batch["valid"])
    variables = jax.jit(recipe.init)(key, batch)
    variables["generator"] = jax.tree.map(lambda x: x + 0.1, variables["generator"])
    total, outcome = jax.jit(recipe.phases[0].loss)(variables, batch, key)
    assert outcome.metrics["pixels"] == 0 and total > 0
