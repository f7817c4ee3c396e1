"""A network that fills in a record of choices and lengths, one field after another.

It is a NADE (Larochelle and Murray 2011): each answered field adds to the state from which the
next is predicted. A length is drawn from a mixture of Gaussians, of which two sit on the same field
of two other records, so that neighbours can agree exactly.

The functions take NumPy or JAX arrays: drawing a field is too small a task to send to a device.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

COMPONENTS = 5  # Also the most choices that a field may have.
_CODES = 6  # Numbers that stand for one field's value.
_LEAST_SPREAD = 0.04


def initial_params(key: PRNGKeyArray, fields: int, figures: int, width: int) -> dict[str, Array]:
    shapes = {
        "figures": (figures, width),
        "others": (2 * fields * _CODES, width),
        "mix": (width, width),
        "answers": (fields, _CODES, width),
        "asked": (fields, 1, width),
        "hidden": (width, width),
        "output": (fields, width, 3 * COMPONENTS),
    }
    gains = {"others": 0.5, "answers": 0.2, "asked": 0.3, "output": 0.1}
    keys = dict(zip(shapes, jax.random.split(key, len(shapes)), strict=True))
    return {
        name: jax.random.normal(keys[name], shape) * gains.get(name, 1) / shape[-2] ** 0.5
        for name, shape in shapes.items()
    } | {"bias": jnp.zeros((fields, 3 * COMPONENTS))}


def encode(values: Any, choices: Any, usual: Any) -> Float[Any, "*n codes"]:
    """Whether each value is given, its distance from `usual`, and its choice as one-hot."""
    xp: Any = np if isinstance(values, np.ndarray | np.generic) else jnp
    given = ~xp.isnan(values)
    length = xp.where(given & (choices == 0), 2 * (values - usual), 0).clip(-4, 4)
    chosen = [(values == choice) & (choices > 0) for choice in range(1, COMPONENTS)]
    return xp.stack([given, length, *chosen], axis=-1).astype(np.float32)


def start(params: Any, figures: Any, others: Float[Any, "*n 2 fields codes"]) -> Any:
    """The state before the first field, given two other records."""
    flat = others.reshape(*others.shape[:-3], -1)
    return _relu(figures @ params["figures"] + flat @ params["others"]) @ params["mix"]


def hidden(params: Any, state: Any) -> Any:
    """`state` already holds the `asked` of its field."""
    state = _relu(state)
    return state + _relu(state @ params["hidden"])


def mixture(output: Any, usual: Any, anchors: Float[Any, "*n 2"]) -> tuple[Any, Any, Any]:
    """A length's logits, means and spreads. `anchors` are NaN where the others lack the field."""
    xp: Any = np if isinstance(output, np.ndarray) else jnp
    logits, shifts, spreads = (output[..., i * COMPONENTS : (i + 1) * COMPONENTS] for i in range(3))
    absent = xp.isnan(anchors)
    means = xp.concatenate([xp.where(absent, 0, anchors), usual + shifts[..., 2:]], axis=-1)
    logits = xp.concatenate([logits[..., :2] - 1e4 * absent, logits[..., 2:]], axis=-1)
    spreads = 0.2 * xp.exp(spreads.clip(-6, 3))
    # An anchor's component is narrow, since what is drawn from it is the anchor itself.
    narrow = spreads[..., :2].clip(0, 0.06)
    return logits, means, _LEAST_SPREAD + xp.concatenate([narrow, spreads[..., 2:]], axis=-1)


def surprise(
    params: Any,
    figures: Float[Array, "*n figures"],
    others: Float[Array, "*n 2 fields"],
    answers: Float[Array, "*n fields"],
    choices: np.ndarray,
    usual: np.ndarray,
    kept: Float[Array, "*n width"] | float = 1.0,
) -> Float[Array, "*n fields"]:
    """The negative log-likelihood of each answer; 0 for NaN. `kept` is a dropout mask."""
    steps = jnp.einsum("...fc,fcw->...fw", encode(answers, choices, usual), params["answers"])
    first = start(params, figures, encode(others, choices, usual)) * kept
    earlier = np.tri(len(choices), k=-1, dtype=np.float32) @ steps
    states = hidden(params, first[..., None, :] + earlier + params["asked"][:, 0])
    output = jnp.einsum("...fw,fwo->...fo", states, params["output"]) + params["bias"]
    value = jnp.nan_to_num(answers)[..., None]
    options = np.arange(COMPONENTS)
    logits = jnp.where(options < np.maximum(choices, 1)[:, None], output[..., :COMPONENTS], -1e4)
    of_choice = jnp.where(options == value, jax.nn.log_softmax(logits), 0).sum(axis=-1)
    logits, means, spreads = mixture(output, usual[:, None], others.swapaxes(-1, -2))
    each = jax.nn.log_softmax(logits) + jax.scipy.stats.norm.logpdf(value, means, spreads)
    of_length = jnp.logaddexp(jax.nn.logsumexp(each, axis=-1), -7.0)  # Some labels are wild.
    return -jnp.where(choices > 0, of_choice, of_length) * ~jnp.isnan(answers)


def _relu(x: Any) -> Any:
    return x * (x > 0)
