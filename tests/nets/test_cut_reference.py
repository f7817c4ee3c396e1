"""Against numbers from the authors' PyTorch code."""

import itertools
from unittest import mock

import jax
import numpy as np
import pytest

import urbanjax
from tests.nets import slow_cut
from urbanjax.cli.main import main
from urbanjax.losses.contrastive import patch_nce
from urbanjax.nets.cut import Discriminator, Generator, PatchHeads
from urbanjax.nets.layers import instance_norm
from urbanjax.pretrained.cut_import import convert


@pytest.fixture(scope="module")
def reference(shared):
    return dict(np.load(shared("reference/cut/tiny.npz")))


@pytest.fixture(scope="module")
def variables(reference):
    return convert(*({k: v for k, v in reference.items() if k[:2] == f"{n}/"} for n in "GDF"))


def test_logits(reference, variables):
    logits = Discriminator(8).apply({"params": variables["discriminator"]}, reference["output"])
    np.testing.assert_allclose(logits, reference["logits"], atol=1e-4)


def loss_and_gradient(reference, variables, query_norm=instance_norm):
    """Loss, output, and the first kernel's gradient in PyTorch's layout."""
    generator, positions = Generator(8), [reference[f"patch_ids/{tap}"] for tap in range(5)]

    def loss(params):
        def codes(x):
            taps = generator.apply({"params": params}, x, method=Generator.encode)
            return PatchHeads(32).apply({"params": variables["heads"]}, taps, positions)

        output = generator.apply({"params": params}, reference["input"])
        with mock.patch("urbanjax.nets.cut.instance_norm", query_norm):
            queries = codes(output)
        return patch_nce(queries, codes(reference["input"])), output

    (value, output), slope = jax.jit(jax.value_and_grad(loss, has_aux=True))(variables["generator"])
    return value, output, np.asarray(slope["stem"]["kernel"]).transpose(3, 2, 0, 1)


def test_output_loss_and_gradient(reference, variables):
    value, output, gradient = loss_and_gradient(reference, variables)
    np.testing.assert_allclose(output, reference["output"], atol=1e-4)
    np.testing.assert_allclose(value, reference["nce_loss"], atol=1e-4)

    x, name = reference["input"][0].astype(np.float64), "G/model.1.weight"
    keys = slow_cut.codes(reference, x)
    assert slow_cut.loss(reference, x, keys) == pytest.approx(reference["nce_loss"], abs=1e-5)
    for index in np.random.default_rng(0).choice(gradient.size, 6):
        step = 1e-9 * (np.arange(gradient.size) == index).reshape(gradient.shape)
        up, down = (
            slow_cut.loss(reference | {name: reference[name] + s}, x, keys) for s in (step, -step)
        )
        assert gradient.flat[index] == pytest.approx((up - down) / 2e-9, abs=1e-4)


def test_the_reference_gradient_is_ours_with_pytorchs_fault(reference, variables):
    """The stored gradient is not the stored loss's, so finite differences are the judge above.

    At batch size 1, PyTorch 2.13's instance norm on CPU reads a channels-last gradient as if it
    were channels-first. That hits the second norm of each residual block under the queries.
    """

    @jax.custom_vjp
    def misread(x):
        return x

    def scramble(_, g):
        n, h, w, c = g.shape
        return (g.reshape(n, c, h, w).transpose(0, 2, 3, 1),)

    misread.defvjp(lambda x: (x, None), scramble)
    calls = itertools.count()

    def faulty_norm(x, share):
        y = instance_norm(x, share)
        return misread(y) if next(calls) in (4, 6, 8, 10, 12) else y

    _, _, gradient = loss_and_gradient(reference, variables, faulty_norm)
    np.testing.assert_allclose(gradient, reference["nce_grad_first_kernel"], atol=1e-4)


def test_an_imported_generator_gives_the_authors_output(shared, reference, tmp_path):
    checkpoint = shared("reference/cut/tiny_net_G.pth")
    assert main(["import", "cut", str(checkpoint), "--out", str(tmp_path / "model")]) == 0
    output = urbanjax.load_model(tmp_path / "model")(reference["input"])
    np.testing.assert_allclose(output, reference["output"], atol=1e-4)


def test_parameter_counts_are_the_papers():
    def count(network, *args):
        shapes = jax.eval_shape(lambda: network.init(jax.random.key(0), *args))
        return sum(leaf.size for leaf in jax.tree.leaves(shapes))

    picture = np.zeros((1, 32, 64, 3), np.float32)
    taps = [np.zeros((1, 2, 2, c), np.float32) for c in (3, 128, 256, 256, 256)]
    assert count(Generator(), picture) == count(Generator(circumference=64), picture) == 11_378_179
    assert count(Discriminator(), picture) == 2_764_737
    assert count(PatchHeads(), taps, [np.arange(2)] * 5) == 560_384
