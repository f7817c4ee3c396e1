"""Every switch in a config's sweeps must change what is trained."""

import functools

import jax
import numpy as np
import pytest

from urbanjax.recipes import build_recipe
from urbanjax.training.configs import flatten, load_config, run_config_file


def switches(spec):
    """Each key that a row sets, with the first value that is not the config's own."""
    own, found = flatten(load_config(spec).to_dict()), {}
    for sweep in run_config_file(spec)[2]["SWEEPS"].values():
        for key, value in (item for row in sweep.variants for item in row.overrides.items()):
            other = not value if isinstance(value, bool) and value == own[key] else value
            if other != own[key] and key != "chained":  # It changes the scores; see tests/detail.
                found.setdefault(key, other)
    return [(spec, key, value) for key, value in found.items()]


def trained(spec, overrides):
    """A batch, and the program of the last phase's loss."""
    recipe, key = build_recipe(load_config(spec, overrides)), jax.random.key(0)
    batch = recipe.dataset("train", 0).batch(1)[0]
    variables = jax.eval_shape(recipe.init, key, batch)
    program = jax.jit(lambda *x: recipe.phases[-1].loss(*x)[0]).lower(variables, batch, key)
    return [np.asarray(x).tobytes() for x in jax.tree.leaves(batch)], program.as_text()


@functools.cache
def unchanged(spec):
    return trained(spec, {})


SPECS = ("put:tiny", "sean:tiny", "bicycle:tiny")


@pytest.mark.parametrize(("spec", "key", "value"), [x for spec in SPECS for x in switches(spec)])
def test_a_switch_changes_the_loss_or_its_data(spec, key, value):
    same = trained(spec, {key: value}) == unchanged(spec)
    assert not same


@pytest.mark.parametrize("spec", SPECS)
def test_a_key_that_is_ignored_would_be_found_out(spec):
    same = trained(spec, {"log_every": 7}) == unchanged(spec)
    assert same


@pytest.mark.parametrize("recipe", ["sean", "put", "bicycle", "normals"])
def test_the_claims_are_tried_with_the_papers_losses(recipe):
    reduced, paper = (
        load_config(f"{recipe}:{size}").loss.to_dict() for size in ("reduced", "paper")
    )
    assert reduced | {"patches": 0} == paper | {"patches": 0}  # Small pictures have fewer.
