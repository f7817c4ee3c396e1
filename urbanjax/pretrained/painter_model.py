"""A trained painter: of facades, of street panoramas, or of a town from above."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from urbanjax.nets.painter import Painter
from urbanjax.nets.spread import spread
from urbanjax.pixels import to_uint8
from urbanjax.pretrained.base import TrainedModel, module_fields
from urbanjax.pretrained.tiling import Planes, in_tiles
from urbanjax.views.conditioning import Picture

_OVERLAP = 32


@dataclasses.dataclass(frozen=True, eq=False)
class PainterModel(TrainedModel):
    """`views.facade_drawings`, `street_drawings` and `plan_drawings` make what it is given.

    Attributes:
        task: `facades`, `streets` or `plans`.
        pixel_size: Metres along a pixel; for `streets`, degrees.
        styles: Those of some training photos, near which random ones are drawn.
    """

    architecture = "painter"
    purpose = "paints drawings"
    recipe = "painter"

    generator: Painter
    params: Any = dataclasses.field(repr=False)
    task: str
    pixel_size: float
    styles: Sequence[Sequence[float]] = dataclasses.field(repr=False)
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "PainterModel":
        shape = description["generator"]
        generator = Painter(tuple(shape["widths"]), tuple(shape["blocks"]))
        params = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), params)
        return cls(generator, params, **description["drawings"])

    def describe(self) -> dict[str, Any]:
        drawings = {name: getattr(self, name) for name in ("task", "pixel_size", "styles")}
        return {"generator": module_fields(self.generator), "drawings": drawings}

    def initial_params(self) -> Any:
        channels, length = (
            np.shape(self.params.get(name, {}).get("kernel"))[:1] or (4,)
            for name in ("fold_0", "style_0")
        )
        drawing = jnp.zeros((1, self.generator.cell, self.generator.cell, channels[0] // 4))
        inputs = drawing, drawing[..., :1], jnp.zeros((1, *length))
        return self.generator.init(jax.random.key(0), *inputs)["params"]

    @functools.cached_property
    def style_table(self) -> Float[np.ndarray, "n d"]:
        return np.array(self.styles, np.float32)

    def __call__(
        self,
        drawing: Planes,
        style: Float[np.ndarray, " d"],
        noise: np.random.Generator | Float[np.ndarray, "h w"],
        tile: tuple[int, int] = (160, 256),
        wanted: Bool[np.ndarray, "h w"] | None = None,
    ) -> Picture:
        """Paints a drawing of any size, in tiles. Those without a `wanted` pixel stay grey.

        `noise` is standard normal, or else gives such numbers.
        """
        if isinstance(noise, np.random.Generator):
            noise = noise.standard_normal(drawing.shape[:2], np.float32)
        style = np.asarray(style, np.float32)

        def network(tiles: Iterable[Planes]) -> Iterator[Planes]:
            return spread(_paint, (self.generator,), self.params, ((x, style) for x in tiles))

        planes = np.concatenate([drawing, noise[..., None]], axis=-1, dtype=np.float32)
        return to_uint8(in_tiles(network, planes, tile, min(_OVERLAP, min(tile) // 2), wanted))


@functools.partial(jax.jit, static_argnums=0)
def _paint(generator: Painter, params: Any, planes: Float[Array, "h w c"], style: Array) -> Array:
    inputs = planes[None, ..., :-1], planes[None, ..., -1:], style[None]
    made: Any = generator.apply({"params": params}, *inputs)
    return made[0]
