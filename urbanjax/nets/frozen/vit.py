"""ViT-S/16 (Dosovitskiy et al. 2021) as timm has it from ImageNet's labels, for a critic.

Axes: n batch; t, T tokens; a heads of attention; d channels.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from urbanjax.nets.convolution import product
from urbanjax.nets.frozen.layers import Pictures, Tensors

PATCH, WIDTH = 16, 384
_HEADS, _DEPTH, _GRID = 6, 12, 14
Tokens = Float[Array, "n t d"]


def convert(tensors: Tensors, dtype: Any = np.float32) -> dict[str, Any]:
    """Each layer norm's gain and bias are folded into the dense layer after it."""

    def dense(name: str, norm: str | None = None) -> tuple[np.ndarray, ...]:
        kernel, bias = tensors[f"{name}.weight"], tensors[f"{name}.bias"]
        if norm:
            bias = bias + kernel @ tensors[f"{norm}.bias"]
            kernel = kernel * tensors[f"{norm}.weight"]
        return np.ascontiguousarray(kernel.T, dtype), kernel.astype(dtype), bias

    def block(name: str) -> dict[str, Any]:
        return {
            "attend": dense(f"{name}.attn.qkv", f"{name}.norm1"),
            "mix": dense(f"{name}.attn.proj"),
            "widen": dense(f"{name}.mlp.fc1", f"{name}.norm2"),
            "narrow": dense(f"{name}.mlp.fc2"),
        }

    places = tensors["pos_embed"][0]
    return {
        "patches": tensors["patch_embed.proj.weight"].transpose(2, 3, 1, 0).reshape(-1, WIDTH),
        "places": places[1:].reshape(_GRID, _GRID, WIDTH) + tensors["patch_embed.proj.bias"],
        "class": tensors["cls_token"] + places[0],
        "blocks": [block(f"blocks.{index}") for index in range(_DEPTH)],
    }


def token_maps(
    weights: dict[str, Any], pictures: Pictures, depths: tuple[int, ...], dtype: Any = jnp.float32
) -> list[Float[Array, "n rows columns 384"]]:
    """The patches' tokens after so many blocks, for pictures in [-1, 1].

    Pixels beyond the last whole patch are left out.
    """
    count, (rows, columns) = len(pictures), (side // PATCH for side in pictures.shape[1:3])
    x = pictures[:, : rows * PATCH, : columns * PATCH].reshape(count, rows, PATCH, columns, -1)
    x = x.swapaxes(2, 3).reshape(count, rows, columns, -1) @ weights["patches"]
    x += jax.image.resize(weights["places"], (rows, columns, WIDTH), "cubic")
    first = jnp.broadcast_to(weights["class"], (count, 1, WIDTH))
    x, maps = jnp.concatenate([first, x.reshape(count, -1, WIDTH)], axis=1), []
    for depth, block in enumerate(weights["blocks"][: max(depths)], 1):
        x = _block(x, block, dtype)
        if depth in depths:
            maps.append(x[:, 1:].reshape(count, rows, columns, WIDTH))
    return maps


def _block(x: Tokens, weights: dict[str, Any], dtype: Any) -> Tokens:
    def dense(y: Tokens, name: str) -> Tokens:
        kernel, transposed, bias = weights[name]
        flat = _frozen(y.reshape(-1, y.shape[-1]), kernel, transposed, dtype)
        return flat.reshape(*y.shape[:2], -1) + bias

    parts = dense(_norm(x), "attend").reshape(*x.shape[:2], 3, _HEADS, -1)
    query, key, value = parts.transpose(2, 0, 3, 1, 4)
    logits = jnp.einsum("natd,naTd->natT", query, key) / np.sqrt(WIDTH // _HEADS)
    x += dense((jax.nn.softmax(logits) @ value).swapaxes(1, 2).reshape(x.shape), "mix")
    return x + dense(jax.nn.gelu(dense(_norm(x), "widen")), "narrow")


def _norm(x: Tokens) -> Tokens:
    return jax.nn.standardize(x, variance=x.var(-1, keepdims=True), epsilon=1e-6)


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def _frozen(x: Array, kernel: Array, transposed: Array, dtype: Any) -> Array:
    """The gradient takes a kernel that is transposed already, which a CPU needs to be fast."""
    return product(x, kernel, dtype)


_frozen.defvjp(
    lambda x, kernel, transposed, dtype: (product(x, kernel, dtype), transposed),
    lambda dtype, transposed, g: (product(g, transposed, dtype), None, None),
)
