"""Against numbers from the authors' PyTorch code."""

import jax
import numpy as np
import pytest

import urbanjax
from urbanjax.cli.main import main
from urbanjax.losses.contrastive import patch_nce
from urbanjax.nets.cut import Discriminator, Generator, PatchHeads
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


def test_output_loss_and_gradient(reference, variables):
    generator, positions = Generator(8), [reference[f"patch_ids/{tap}"] for tap in range(5)]

    def loss(params):
        def codes(x):
            taps = generator.apply({"params": params}, x, method=Generator.encode)
            return PatchHeads(32).apply({"params": variables["heads"]}, taps, positions)

        output = generator.apply({"params": params}, reference["input"])
        return patch_nce(codes(output), codes(reference["input"])), output

    (value, output), slope = jax.jit(jax.value_and_grad(loss, has_aux=True))(variables["generator"])
    np.testing.assert_allclose(output, reference["output"], atol=1e-4)
    np.testing.assert_allclose(value, reference["nce_loss"], atol=1e-4)
    first = slope["stem"]["kernel"].transpose(3, 2, 0, 1)
    np.testing.assert_allclose(first, reference["nce_grad_first_kernel"], atol=1e-4)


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
