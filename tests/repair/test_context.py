"""What SEAN is shown beyond the paper: the rows beside a hole, and each class's colour."""

import jax
import numpy as np
import pytest

from urbanjax.data import facades
from urbanjax.nets.sean import SeanGenerator
from urbanjax.recipes import build_recipe
from urbanjax.repair.synthesis import paint, shipped_model
from urbanjax.training.configs import load_config
from urbanjax.training.runs import warm_variables
from urbanjax.urban import labels as layout
from urbanjax.urban.labels import CMP
from urbanjax.urban.procedural.facades import draw_facade


def storeys():
    """Two rows of five windows: dark above, bright below. The hole hides one of each."""
    indices, image = np.zeros((60, 150), np.int32), np.zeros((60, 150, 3), np.float32)
    for left in range(8, 150, 30):
        for top, tone in ((8, -0.8), (38, 0.8)):
            indices[top : top + 14, left : left + 14] = 1
            image[top : top + 14, left : left + 14] = tone
    known = np.ones(indices.shape, bool)
    known[:, 60:90] = False
    return image, indices, known


def guides(image, indices, known):
    distances = layout.edge_distances(indices)
    templates = layout.class_templates(image, np.where(known, indices, -1), distances, 2)
    plain = layout.guide(indices, distances, templates)
    return plain, layout.along_rows(plain, image, indices, known, distances)


def test_a_hidden_window_takes_the_look_of_its_own_storey():
    image, indices, known = storeys()
    plain, rowed = guides(np.where(known[..., None], image, np.nan), indices, known)
    hidden = ~known & (indices == 1)
    np.testing.assert_allclose(plain[hidden, :3], 0, atol=1e-5)  # The mean of both storeys.
    np.testing.assert_allclose(rowed[..., :3], image, atol=0.01)
    np.testing.assert_array_equal(rowed[..., 4:], plain[..., 4:])


def test_a_row_that_is_wholly_hidden_keeps_its_guide():
    image, indices, known = storeys()
    known[30:] = False
    plain, rowed = guides(image, indices, known)
    np.testing.assert_array_equal(rowed[30:], plain[30:])


def test_a_training_guide_holds_nothing_of_its_own_crop():
    options = load_config("sean:tiny", {"data.size": 96, "data.hidden": 1.0, "data.rows": 1.0}).data
    image, labels = draw_facade(0, 96, 96)
    noise = np.random.default_rng(0).integers(256, size=image.shape, dtype=np.uint8)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        made = facades._augment({"image": noise, "labels": labels}, rng, options, CMP, True)
        assert abs(np.corrcoef(made["guide"][..., :3].ravel(), made["image"].ravel())[0, 1]) < 0.08


def test_the_rows_are_read_only_beside_a_hole_and_on_request():
    model = shipped_model()
    image, labels = draw_facade(0)
    image = (image * np.linspace(0.4, 1, len(image))[:, None, None]).astype(np.uint8)
    known = np.ones(labels.shape, bool)

    def painted(rows):
        return paint(model, labels, image, labels, known, 0, 1, rows=rows).image.astype(int)

    np.testing.assert_array_equal(painted(True), painted(False))
    known[:, 100:160] = False
    errors = [np.abs(painted(rows) - image)[~known].mean() for rows in (True, False)]
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize("colours", [False, True])
def test_only_with_colours_does_a_code_see_a_tint(colours):
    network = SeanGenerator(2, (4, 4), 2, 4, 4, gain=1.0, colours=colours)
    image, indices = (x[None, :, :148] for x in storeys()[:2])
    variables = network.init(jax.random.key(0), image, indices, method="encode")
    plain, tinted = (
        network.apply(variables, x, indices, method="encode") for x in (image, image + 0.2)
    )
    assert (np.abs(plain - tinted).max() > 0.01) == colours


def test_what_is_masked_reaches_no_loss():
    config = load_config("sean:tiny", {"loss.vit": 32, "loss.critic": 0.5, "data.size": 48})
    config.update_from_flattened_dict({"data.crop": 48, "loss.critic_network": "resnet18"})
    config.model.code = 0  # The style is then out of the way.
    image, labels = draw_facade(0, 48, 48)
    hidden = np.zeros(labels.shape, np.uint8)
    hidden[10:30, 5:20] = 1
    recipe, key, batches = build_recipe(config), jax.random.key(0), []
    for photo in (image, image * (1 - hidden[..., None]), image // 2):
        facade = {"image": photo, "labels": labels, "hidden": hidden}
        example = facades._augment(facade, np.random.default_rng(0), config.data, CMP, False)
        batches.append(jax.tree.map(lambda x: x[None], example))
    variables, loss = jax.jit(recipe.init)(key, batches[0]), jax.jit(recipe.phases[0].loss)
    metrics = [loss(variables, batch, key)[1].metrics for batch in batches]
    assert {"lpips", "critic", "critic_both"} <= metrics[0].keys()
    assert metrics[0] == metrics[1] != metrics[2]


def test_a_model_warm_starts_its_recipe():
    model = shipped_model()
    found = warm_variables("sean")
    assert jax.tree.structure(found["generator"]) == jax.tree.structure(model.params["params"])
