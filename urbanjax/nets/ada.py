"""The "bg" augmentations of adaptive discriminator augmentation (Karras et al. 2020)."""

import jax
import jax.numpy as jnp
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float, PRNGKeyArray


def augment(
    picture: Float[Array, "h h c"], key: PRNGKeyArray, p: Float[Array, ""]
) -> Float[Array, "h h c"]:
    """Applies, each with probability `p`: a mirror, quarter turns, a whole-pixel shift, a scale,
    a rotation, a stretch and a fractional shift. Differentiable; the edges are mirrored.
    """
    size, keys = len(picture), jax.random.split(key, 3)
    # One rotation comes before the stretch and one after; together they happen with `p`.
    chances = jnp.array([p] * 6 + [1 - jnp.sqrt(1 - p)] * 2)
    on = jax.random.uniform(keys[0], (8,)) < chances
    even, normal = jax.random.uniform(keys[1], (6,)), jax.random.normal(keys[2], (4,))

    mirror = jnp.where(on[0] & (even[0] < 0.5), -1.0, 1.0)
    quarters = _rotation(on[1] * jnp.floor(4 * even[1]) * jnp.pi / 2).round()
    shift = on[2] * jnp.round((2 * even[2:4] - 1) * size / 8) + on[3] * normal[:2] * size / 8
    scale, stretch = 2 ** (0.2 * on[4:6] * normal[2:])
    before, after = (_rotation(angle) for angle in on[6:] * even[4:] * 2 * jnp.pi)
    matrix = jnp.array([1, mirror])[:, None] * quarters @ before
    matrix = scale * (matrix * jnp.array([stretch, 1 / stretch])) @ after

    middle = (size - 1) / 2
    places = jnp.einsum(
        "ij,jhw->ihw", matrix, jnp.indices((size, size)) - middle, precision="highest"
    )
    places += middle + shift[:, None, None]
    planes = [map_coordinates(x, list(places), 1, "mirror") for x in jnp.moveaxis(picture, -1, 0)]
    return jnp.stack(planes, axis=-1)


def _rotation(angle: Float[Array, ""]) -> Float[Array, "2 2"]:
    return jnp.array([[jnp.cos(angle), -jnp.sin(angle)], [jnp.sin(angle), jnp.cos(angle)]])
