"""Which pretrained networks the configs ask for, and when."""

import json
import re
import shlex

import jax
import pytest
from huggingface_hub import ModelCard
from ml_collections import ConfigDict

from tests.released.test_files import FILES
from urbanjax.cli.main import main
from urbanjax.pretrained import load_model, networks
from urbanjax.pretrained.folders import SHIPPED
from urbanjax.recipes import build_recipe
from urbanjax.training.configs import flatten, load_config


@pytest.fixture
def asked(monkeypatch):
    """The names of the networks that are looked for. None is found."""
    names = []

    def find(name, folder=None):
        names.append(name)
        raise networks.MissingWeights(f"{name}: is absent")

    monkeypatch.setattr(networks, "find_weights", find)
    return names


@pytest.mark.parametrize("name", ["cut", "put", "sean", "bicycle"])
def test_tiny_configs_train_and_validate_without_any(asked, name):
    recipe, key = build_recipe(load_config(f"{name}:tiny")), jax.random.key(0)
    recipe.preload()
    batch = recipe.dataset("validation", 0).batch(2)[0]
    variables = jax.eval_shape(recipe.init, key, batch)
    jax.eval_shape(recipe.phases[-1].loss, variables, batch, key)
    made, real, errors = jax.eval_shape(recipe.validate, variables, batch, key)
    assert made.shape == real.shape and made.shape[::3] == (2, 3)
    assert all(error.shape == (2,) for error in (errors or {}).values())
    assert not asked


@pytest.mark.parametrize(
    ("task", "score"), [("roof_textures", "l1"), ("roof_labels", "mislabelled")]
)
def test_the_shortest_runs_validate_without_dinov2(task, score):
    recipe, key = build_recipe(load_config(f"bicycle:small,{task}")), jax.random.key(0)
    batch = recipe.dataset("validation", 0).batch(2)[0]
    found = jax.eval_shape(lambda: recipe.validate(recipe.init(key, batch), batch, key))
    assert found.made is None and list(found.errors) == [recipe.headline] == [score]


@pytest.mark.parametrize(
    ("spec", "network"),
    [
        ("put:small", "resnet18"),
        ("sean:small", "resnet18"),
        ("bicycle:small,roof_super", "resnet18"),
        ("sean:paper", "vgg16"),
    ],
)
def test_absent_weights_stop_a_run_before_its_data(asked, tmp_path, monkeypatch, spec, network):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "data"))
    assert main(["train", f"--config={spec}", f"--workdir={tmp_path / 'run'}"]) == 2
    assert asked == [network] and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "network"), [("put", "vgg16"), ("sean", "vgg16"), ("roof_super", "alexnet")]
)
def test_a_config_from_before_the_choice_keeps_its_network(asked, name, network):
    path = FILES / "sean.json" if name == "sean" else SHIPPED / name / "config.json"
    config = json.loads(path.read_text())["training"]["config"]
    recipe = build_recipe(ConfigDict(config))
    assert not asked
    with pytest.raises(networks.MissingWeights, match=network):
        recipe.preload()


@pytest.mark.parametrize("name", ["put", "sean", "facade_super", "roof_super"])
def test_a_shipped_card_s_command_gives_the_losses_that_trained_it(name):
    line = re.findall(r"urbanjax train .*", (SHIPPED / name / "README.md").read_text())[-1]
    options = dict(word[2:].split("=", 1) for word in shlex.split(line)[2:])
    overrides = {key[7:]: value for key, value in options.items() if key.startswith("config.")}
    loss = flatten(load_config(options["config"], overrides).loss.to_dict())
    older = {"critic_network": "vgg16" if name == "put" else "alexnet"}
    assert loss == older | load_model(name).training["config"]["loss"]


def test_the_shipped_sean_did_not_learn_from_the_network_that_scores_it():
    loss = load_model("sean").training["config"]["loss"]
    assert {loss["perceptual_network"], loss["critic_network"]} == {"resnet18"}


@pytest.mark.parametrize("folder", sorted(SHIPPED.iterdir()), ids=lambda folder: folder.name)
def test_a_shipped_card_is_whole(folder):
    card = (folder / "README.md").read_text()
    assert ModelCard(card).data.library_name == "urbanjax"
    assert "../" not in card and "# A model of" not in card and "not stated" not in card
    for part in ("## Inputs and outputs", "## Limits", "## Data", "## Training", "(sample.jpg)"):
        assert part in card
    assert (folder / "sample.jpg").is_file()
