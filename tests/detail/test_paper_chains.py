"""What FrankenGAN's own networks are trained on, given, and compared with."""

import jax
import numpy as np
import pytest
from PIL import Image

from urbanjax import detail
from urbanjax.data import chains
from urbanjax.data.chains import roofs
from urbanjax.detail.chained import relabelled
from urbanjax.detail.evaluation import of_model
from urbanjax.detail.labelling import label_photo
from urbanjax.detail.networks import Networks
from urbanjax.detail.settings import PAPER
from urbanjax.pretrained import BicycleModel
from urbanjax.recipes import build_recipe
from urbanjax.recipes.base import EvaluationOptions
from urbanjax.training.configs import load_config, run_config_file
from urbanjax.urban.elements import CMP_ID
from urbanjax.urban.labels import LAYOUT, ROOF
from urbanjax.urban.procedural.facades import draw_facade
from urbanjax.urban.procedural.houses import mass_model
from urbanjax.urban.procedural.roofs import CHIMNEY, FLAT, PITCHED, SKYLIGHT
from urbanjax.views.conditioning import NETWORKS, Sketch

PHOTO = {"image": np.full((40, 60, 3), (200, 0, 0), np.uint8), "pitch": np.zeros((40, 60), int)}


def untrained(task):
    """The paper's network, at a tiny width."""
    config = load_config(f"bicycle:tiny,{task}", {"data.size": 64})
    if task.endswith("_super"):
        config.data.pixel_size = 0.05
    recipe, channels = build_recipe(config), {"inputs": NETWORKS[task].channels}
    channels |= {"target": 3, "style": 3}
    batch = {name: np.zeros((1, 64, 64, count), np.float32) for name, count in channels.items()}
    shapes, rng = jax.eval_shape(recipe.init, jax.random.key(0), batch), np.random.default_rng(0)
    return recipe.export(jax.tree.map(lambda x: rng.normal(0, 0.2, x.shape), shapes))


@pytest.fixture
def calls(monkeypatch):
    """Each sketch that a network gets, with that network."""
    seen, call = [], BicycleModel.__call__

    def noted(model, sketches, styles):
        seen.extend((model, sketch) for sketch in sketches)
        return call(model, sketches, styles)

    monkeypatch.setattr(BicycleModel, "__call__", noted)
    return seen


def test_the_papers_networks_detail_a_house_and_see_only_its_gables(calls):
    # An untrained layout network draws no windows, and most of the others would not run.
    networks = Networks([untrained(task) for task in NETWORKS if task != "window_layouts"])
    settings = detail.Settings(super_resolution=True, texel_size=0.2, **PAPER)
    house = mass_model(width=9, depth=8, eaves=9.5, rise=3)
    report = detail.detail(house, settings=settings, networks=networks).report
    assert report["counts"]["detailed"] == 1 and not report["plain"]
    assert {model.task for model, _ in calls} == set(NETWORKS)
    for task in ("facade_textures", "facade_labels"):
        shares = [sketch.mask.mean() for model, sketch in calls if model.task == task]
        assert min(shares) == pytest.approx(11 / 12.5, abs=0.04) and max(shares) == 1
    report = detail.detail(house, networks=Networks([untrained("window_layouts")])).report
    assert report["counts"]["detailed"] == 1 and not report["plain"]


def test_a_long_wall_keeps_the_scale_of_its_bricks(calls):
    house = mass_model(width=130, depth=3, eaves=2.5, rise=0)
    settings = detail.Settings(super_resolution=True)
    detail.detail(house, settings=settings, networks=Networks([untrained("facade_super")]))
    sketches = [sketch for model, sketch in calls if model.task == "facade_super"]
    np.testing.assert_allclose([sketch.pixel for sketch in sketches], 0.05, rtol=0.03)
    assert sum(sketch.mask.shape[1] for sketch in sketches) * 0.05 > 2 * 133


def test_the_papers_labeller_is_told_a_photos_windows(calls):
    image, labels = draw_facade(0)
    label_photo(Networks([untrained("facade_labels")]), image, (12.0, 12.0))
    model, sketch = calls[-1]
    told = (sketch.windows == LAYOUT.colours[1]).all(axis=-1)
    true = np.asarray(Image.fromarray(labels == CMP_ID["window"]).resize(told.shape[::-1]))
    assert not model.generator.lightweight and told[true].mean() > 3 * told[~true].mean()


@pytest.mark.parametrize("size", ["paper", "small"])
def test_only_our_small_roof_network_finds_its_chimneys_in_the_noise(size):
    options = load_config(f"bicycle:{size},roof_labels", {"data.pixel_size": 0.2}).data
    pairs = [roofs.draw("roof_labels", options, PHOTO, np.random.default_rng(i)) for i in range(20)]
    at_peak = [pair.target.flat[pair.sketch.noise.argmax()] == CHIMNEY for pair in pairs]
    assert all((pair.target == CHIMNEY).any() for pair in pairs[:3])
    assert np.mean(at_peak) > 0.6 if size == "small" else np.mean(at_peak) < 0.15


def test_roof_photos_show_every_label_that_is_met_in_use():
    options, met = load_config("bicycle:small,roof_textures", {"data.tint": 0.0}).data, set()
    for seed in range(30):
        pair = roofs.draw("roof_textures", options, PHOTO, np.random.default_rng(seed))
        labels = (pair.sketch.source[..., None, :] == ROOF.colours).all(axis=-1).argmax(axis=-1)
        np.testing.assert_array_equal(pair.target[..., 2] == 0, labels == PITCHED)
        met |= set(labels.flat)
    assert {FLAT, CHIMNEY, SKYLIGHT} <= met


def test_a_chain_is_scored_on_layouts_that_know_nothing_of_the_photo():
    model, mask = Networks()["window_layouts"], np.ones((120, 100), bool)
    made = [
        relabelled(
            model,
            Sketch(mask, LAYOUT.paint(np.full(mask.shape, true)), (0.1, 0.1), 0.0 * mask),
            np.random.default_rng(0),
        ).source
        for true in (0, 1)
    ]
    np.testing.assert_array_equal(*made)
    assert 0.05 < (made[0] == LAYOUT.colours[1]).all(axis=-1).mean() < 0.5


def test_the_baselines_sweep_scores_the_whole_chain(calls):
    ours = run_config_file("bicycle")[2]["SWEEPS"]["baselines"].variants[-1].overrides
    for overrides, used in (({}, set()), (ours, {"window_layouts"})):
        config = load_config("bicycle:tiny", {"data.size": 64} | overrides).to_dict()
        model = untrained("facade_textures").replace(training={"config": config})
        assert np.isfinite(of_model(model, EvaluationOptions(count=4))["l1"])
        assert {model.task for model, _ in calls} == used


@pytest.mark.parametrize("first", ["window_layouts", "roof_labels"])
def test_relabelling_keeps_the_target(first):
    task = "facade_textures" if first == "window_layouts" else "roof_textures"
    arguments = task, load_config(f"bicycle:small,{task}").data, True, "validation", 0
    model = Networks()[first]
    true = chains.dataset(*arguments).batch(4)[0]
    made = chains.dataset(*arguments, lambda *x: relabelled(model, *x)).batch(4)[0]
    np.testing.assert_array_equal(made["target"], true["target"])
    assert (made["inputs"][..., :3] != true["inputs"][..., :3]).any()
