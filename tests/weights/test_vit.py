import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import erf, softmax

from urbanjax.nets.frozen import vit
from urbanjax.pretrained.networks import MissingWeights, load_vit, load_weights


@pytest.fixture(scope="module")
def tensors():
    try:
        return load_weights("vit_small")
    except MissingWeights as cause:
        pytest.skip(str(cause))


def plain_tokens(tensors, picture, depth):
    """The paper's Eqs. 1 to 3, patch by patch and head by head, with the class token first."""

    def dense(x, name):
        return x @ tensors[f"{name}.weight"].T + tensors[f"{name}.bias"]

    def norm(x, name):
        x = (x - x.mean(1, keepdims=True)) / np.sqrt(x.var(1, keepdims=True) + 1e-6)
        return x * tensors[f"{name}.weight"] + tensors[f"{name}.bias"]

    kernel, starts = tensors["patch_embed.proj.weight"], range(0, 224, 16)
    patches = [picture[r : r + 16, c : c + 16] for r in starts for c in starts]
    x = [np.einsum("hwi,oihw->o", patch, kernel) for patch in patches]
    x = np.vstack([tensors["cls_token"][0], x + tensors["patch_embed.proj.bias"]])
    x = x + tensors["pos_embed"][0]
    for name in (f"blocks.{index}" for index in range(depth)):
        parts = np.split(dense(norm(x, f"{name}.norm1"), f"{name}.attn.qkv"), 18, axis=1)
        heads = [softmax(parts[h] @ parts[6 + h].T / 8, 1) @ parts[12 + h] for h in range(6)]
        x = x + dense(np.hstack(heads), f"{name}.attn.proj")
        y = dense(norm(x, f"{name}.norm2"), f"{name}.mlp.fc1")
        x = x + dense(y * (1 + erf(y / 2**0.5)) / 2, f"{name}.mlp.fc2")
    return x


def test_the_tokens_are_those_of_the_papers_equations(tensors):
    picture = np.random.default_rng(0).uniform(-1, 1, (224, 224, 3)).astype(np.float32)
    (found,) = vit.token_maps(load_vit(), picture[None], (3,))
    wanted = plain_tokens(tensors, picture, 3)[1:].reshape(found.shape)
    assert np.abs(found - wanted).max() < 2e-3 * np.abs(wanted).max()


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.bfloat16])
def test_the_gradient_is_the_slope(tensors, dtype):
    picture = np.random.default_rng(0).uniform(-1, 1, (1, 32, 48, 3)).astype(np.float32)

    def total(x, dtype=jnp.float32):
        return jnp.sin(vit.token_maps(load_vit(dtype), x, (2,), dtype)[0]).sum()

    gradient = jax.grad(total)(picture, dtype)
    step = 0.01 * gradient / np.linalg.norm(gradient)
    slope = (total(picture + step) - total(picture - step)) / 0.02
    assert slope == pytest.approx(np.linalg.norm(gradient), rel=0.03)
