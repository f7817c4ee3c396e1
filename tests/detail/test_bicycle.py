import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from clu.parameter_overview import count_parameters
from PIL import Image
from scipy import integrate, ndimage, stats

import urbanjax
from urbanjax.cli.main import main
from urbanjax.data.chains.materials import count_courses
from urbanjax.nets.bicycle import Transposed
from urbanjax.recipes import build_recipe
from urbanjax.recipes.bicycle import kl_divergence
from urbanjax.training.configs import load_config
from urbanjax.urban.elements import rhythm
from urbanjax.urban.procedural import roofs
from urbanjax.views.conditioning import TASKS, distances


@pytest.mark.parametrize(
    ("task", "generator", "encoder", "discriminator"),
    [
        ("facade_textures", 54_805_891, 2_590_032, 3_458_978),
        ("roof_labels", 54_806_915, 3_835_984, 3_458_978),
        ("facade_labels", 54_421_891, 0, 3_458_978),
        ("facade_super", 54_794_627, 2_590_032, 3_463_586),
    ],
)
def test_the_paper_networks_have_the_authors_weights(task, generator, encoder, discriminator):
    config = load_config(f"bicycle:paper,{task}")
    channels = {"inputs": TASKS[task].channels, "target": 3, "style": 3}
    size = config.data.size
    batch = {k: jax.ShapeDtypeStruct((1, size, size, c), "float32") for k, c in channels.items()}
    made = jax.eval_shape(build_recipe(config).init, jax.random.key(0), batch)
    assert count_parameters(made["generator"]["generator"]) == generator
    assert count_parameters(made["generator"].get("encoder", {})) == encoder
    assert count_parameters(made["discriminator"]) == discriminator


def test_the_transposed_convolution_scatters_its_kernel():
    rng = np.random.default_rng(0)
    x, kernel = rng.normal(size=(1, 3, 4, 2)), rng.normal(size=(4, 4, 2, 3))
    # As in `lax.conv_transpose`, the kernel is stored flipped.
    taps = kernel[::-1, ::-1]
    expected = np.zeros((8, 10, 3))
    for i, j in np.ndindex(3, 4):
        expected[2 * i : 2 * i + 4, 2 * j : 2 * j + 4] += np.einsum("c,yxco->yxo", x[0, i, j], taps)
    params = {"kernel": jnp.array(kernel), "bias": jnp.zeros(3)}
    output = Transposed(3).apply({"params": params}, jnp.array(x))
    np.testing.assert_allclose(output[0], expected[1:-1, 1:-1], atol=1e-5)


def test_kl_divergence_is_its_integral():
    q, p = stats.norm(0.7, 0.4), stats.norm()
    expected, _ = integrate.quad(lambda z: q.pdf(z) * (q.logpdf(z) - p.logpdf(z)), -6, 6)
    found = kl_divergence(jnp.full((3, 2), 0.7), jnp.full((3, 2), np.log(0.16)))
    assert found == pytest.approx(2 * expected, rel=1e-4)


def test_distances_belong_to_each_connected_part():
    mask = np.zeros((6, 12), bool)
    mask[1:6, :5] = mask[3:5, 7:] = True
    found = distances(mask, (0.5, 0.5))
    np.testing.assert_allclose(found[:, 2, 1], [1.75, 0.75, 0.75, 1.75, 0.75])
    np.testing.assert_allclose(found[:, 3, 8], [0.75, 0.25, 0.75, 1.75, 0.25])
    assert not found[:, ~mask].any()


def test_scale_comes_from_rows_of_windows_and_courses_of_brick():
    boxes = np.array([(x, y, x + 10, y + 16) for y in (5, 37, 69) for x in (4, 28)], float)
    assert rhythm(boxes)[2:] == (32, 24)
    turns, regular = count_courses((np.arange(240) % 20 < 4).astype(float))
    assert regular and np.ptp(turns) == pytest.approx(12, abs=0.1)


def test_chimneys_and_skylights_keep_clear_of_eaves_and_ridges():
    mask, noise = np.zeros((40, 60), bool), np.zeros((40, 60))
    mask[:, :50] = True
    labels = np.where(np.arange(40)[:, None] == 20, roofs.EDGE, roofs.PITCHED).repeat(60, axis=1)
    noise[[20, 5, 30], [10, 30, 45]], noise[[10, 24], [20, 30]] = 9, -9
    drawn = roofs.add_features(np.random.default_rng(0), labels, mask, noise, 0.1)
    for label, middle in ((roofs.CHIMNEY, (20, 10)), (roofs.SKYLIGHT, (10, 20))):
        assert ndimage.center_of_mass(drawn == label) == pytest.approx(middle)


@pytest.mark.parametrize("size", ["tiny", "small"])
def test_every_task_has_examples(size):
    for task in TASKS:
        config = load_config(f"bicycle:{size},{task}")
        examples = build_recipe(config).dataset("validation", 0)
        batch = examples.batch(4)[0]
        assert batch["inputs"].shape[1:3] == (config.data.size,) * 2
        assert np.isfinite(batch["inputs"]).all() and batch["target"].std() > 0
        np.testing.assert_array_equal(batch["inputs"][2], examples[2]["inputs"])


def test_the_roof_chain_trains_on_photos_and_exports(tmp_path, capsys):
    for name in ("dt_roof_image", "dt_roof_label"):
        (tmp_path / name).mkdir()
    Image.new("RGB", (60, 40), (170, 60, 40)).save(tmp_path / "dt_roof_image/a.jpg")
    (tmp_path / "dt_roof_label/a.verts").write_text("5,5\n55,5\n55,20\n5,20\n55,35\n5,35\n")
    (tmp_path / "dt_roof_label/a.faces").write_text("0,1,2,3,0,\n3,2,4,5,3,\n")
    run, model = tmp_path / "run", tmp_path / "model"
    config = ["--config=bicycle:tiny,roof_textures", f"--config.data.roofs={tmp_path}"]
    assert main(["train", *config, "--config.num_steps=40", f"--workdir={run}"]) == 0
    lines = [json.loads(line) for line in (run / "metrics.jsonl").read_text().splitlines()]
    assert lines[-1]["networks/l1"] < 0.7 * lines[0]["networks/l1"]
    assert main(["evaluate", str(run), "--count=2"]) == 0
    scores = json.loads((run / "scores.json").read_text())
    assert {"kd_dino", "kd_dino_spread", "precision", "recall", "fd_vgg"} <= scores.keys()
    assert scores["fd_vgg_mean_colour"] < scores["fd_vgg"]  # The photo has but one colour.
    assert 0 < scores["l1"] < 127.5 * lines[0]["networks/l1"]
    assert main(["export", str(run), "--out", str(model)]) == 0
    assert "bicycle:tiny,roof_textures" in (model / "README.md").read_text()
    assert urbanjax.load_model(model).encode(np.zeros((9, 30, 3), np.uint8)).shape == (8,)
