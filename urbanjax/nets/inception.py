"""The Inception-v3 of 2015-12-05 that defines FID (Heusel et al. 2017), up to its last pooling.

Layers are looked up by their names in pytorch-fid's weights file, which also gives their shapes.
"""

from collections.abc import Mapping

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from urbanjax.nets.layers import Features

Weights = Mapping[str, Array]
SIDE = 299


def _chain(name: str, count: int) -> list[str]:
    return [f"branch{name}_{index + 1}" for index in range(count)]


# A block's branches run side by side. A branch is a list of steps: `/2` has stride 2, `!` has no
# padding, and `a|b` runs both on the same input.
_AT_35 = [["branch1x1"], _chain("5x5", 2), _chain("3x3dbl", 3), ["mean", "branch_pool"]]
_AT_17 = [["branch1x1"], _chain("7x7", 3), _chain("7x7dbl", 5), ["mean", "branch_pool"]]
_AT_8 = [
    ["branch1x1"],
    ["branch3x3_1", "branch3x3_2a|branch3x3_2b"],
    [*_chain("3x3dbl", 2), "branch3x3dbl_3a|branch3x3dbl_3b"],
]
_STEM = ["Conv2d_1a_3x3/2", "Conv2d_2a_3x3!", "Conv2d_2b_3x3", "max/2", "Conv2d_3b_1x1"]
_BLOCKS = {
    "": [[*_STEM, "Conv2d_4a_3x3!", "max/2"]],
    **{f"Mixed_5{letter}.": _AT_35 for letter in "bcd"},
    "Mixed_6a.": [["branch3x3/2"], [*_chain("3x3dbl", 2), "branch3x3dbl_3/2"], ["max/2"]],
    **{f"Mixed_6{letter}.": _AT_17 for letter in "bcde"},
    "Mixed_7a.": [
        ["branch3x3_1", "branch3x3_2/2"],
        [*_chain("7x7x3", 3), "branch7x7x3_4/2"],
        ["max/2"],
    ],
    "Mixed_7b.": [*_AT_8, ["mean", "branch_pool"]],
    "Mixed_7c.": [*_AT_8, ["max", "branch_pool"]],
}


def inception_features(weights: Weights, pictures: Features) -> Float[Array, "n 2048"]:
    """Of pictures in [-1, 1] and of any size, which are resized without antialiasing."""
    x = jax.image.resize(pictures, (len(pictures), SIDE, SIDE, 3), "linear", antialias=False)
    for block, branches in _BLOCKS.items():
        ends = []
        for branch in branches:
            y = x
            for step in branch:
                y = jnp.concatenate([_layer(weights, block, s, y) for s in step.split("|")], -1)
            ends.append(y)
        x = jnp.concatenate(ends, axis=-1)
    return x.mean(axis=(1, 2))


def _layer(weights: Weights, block: str, step: str, x: Features) -> Features:
    name = step.removesuffix("/2").removesuffix("!")
    strides, padding = (2, 2) if "/" in step else (1, 1), "SAME" if name == step else "VALID"
    if name == "max":
        return nn.max_pool(x, (3, 3), strides, padding)
    if name == "mean":
        return nn.avg_pool(x, (3, 3), strides, padding, count_include_pad=False)
    kernel, layout = weights[f"{block}{name}.conv.weight"], ("NHWC", "OIHW", "NHWC")
    x = jax.lax.conv_general_dilated(
        x, kernel, strides, padding, dimension_numbers=layout, precision="highest"
    )
    mean, variance, scale, bias = (
        weights[f"{block}{name}.bn.{part}"]
        for part in ("running_mean", "running_var", "weight", "bias")
    )
    return nn.relu((x - mean) / jnp.sqrt(variance + 1e-3) * scale + bias)
