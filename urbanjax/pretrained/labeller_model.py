"""A trained labeller: of a facade's elements, or of what a street photo shows."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from PIL import Image

from urbanjax.io.images import resize
from urbanjax.nets.labeller import CELL, Labeller, blank_trunk, trunk_of
from urbanjax.nets.layers import blur_up
from urbanjax.nets.spread import spread
from urbanjax.pixels import to_signed
from urbanjax.pretrained.base import TrainedModel, module_fields
from urbanjax.pretrained.networks import load_backbone
from urbanjax.pretrained.tiling import Planes, in_tiles
from urbanjax.urban.labels import CMP, SCENE, Labels, Palette
from urbanjax.views.conditioning import Picture

PALETTES = {"facades": CMP, "scenes": SCENE}
_TILE, _OVERLAP = 256, 48
_ZOOMS = 0.8, 1.25


@dataclasses.dataclass(frozen=True, eq=False)
class LabellerModel(TrainedModel):
    """`params` has a `head`, and a `trunk` if that learned too. Otherwise it loads ResNet-18.

    Attributes:
        task: `facades` or `scenes`, which says what the classes are.
        pixel_size: Metres along a pixel of the facades that it learned from.
    """

    architecture = "labeller"
    purpose = "labels photos"
    recipe = "labeller"

    generator: Labeller
    params: Any = dataclasses.field(repr=False)
    task: str
    pixel_size: float
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "LabellerModel":
        params = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), params)
        return cls(Labeller(**description["generator"]), params, **description["photos"])

    def describe(self) -> dict[str, Any]:
        photos = {"task": self.task, "pixel_size": self.pixel_size}
        return {"generator": module_fields(self.generator), "photos": photos}

    def initial_params(self) -> Any:
        pictures, trunk = jnp.zeros((1, CELL, CELL, 3)), blank_trunk()
        head = self.generator.init(jax.random.key(0), pictures, trunk)["params"]
        return {"head": head} | ({"trunk": trunk} if "trunk" in self.params else {})

    @property
    def palette(self) -> Palette:
        return PALETTES[self.task]

    def __call__(
        self, picture: Picture, size: tuple[int, int] | None = None, quick: bool = False
    ) -> Labels:
        """The likeliest class id for each pixel of an RGB picture of any size.

        Args:
            picture: The photo.
            size: The width and height at which to label it; by default its own.
            quick: Leaves out the votes of a facade's mirror image, once smaller and once larger.
        """
        width, height = size or picture.shape[1::-1]
        votes = self.chances(resize(picture, width, height))
        for zoom in () if quick or self.task != "facades" else _ZOOMS:
            other = resize(picture, *(max(round(side * zoom), 1) for side in (width, height)))
            for i, plane in enumerate(np.moveaxis(self.chances(other[:, ::-1]), -1, 0)):
                back = Image.fromarray(plane).resize((width, height), Image.Resampling.BILINEAR)
                votes[..., i] += np.asarray(back)[:, ::-1]
        return np.array(self.palette.ids, np.int32)[votes.argmax(axis=-1)]

    def chances(self, picture: Picture) -> Float[np.ndarray, "h w classes"]:
        """Each class's probability, in the order of `palette`."""
        weights = self.params["head"], self._trunk

        def network(tiles: Iterable[Planes]) -> Iterator[Planes]:
            return spread(_chances, (self.generator,), weights, ((tile,) for tile in tiles))

        return in_tiles(network, to_signed(picture), (_TILE, _TILE), _OVERLAP)

    @functools.cached_property
    def _trunk(self) -> Any:
        own = self.params.get("trunk")
        return own or jax.device_put(trunk_of(load_backbone("resnet18").layers))


@functools.partial(jax.jit, static_argnums=0)
def _chances(generator: Labeller, weights: Any, tile: Float[Array, "h w 3"]) -> Array:
    logits: Any = generator.apply({"params": weights[0]}, tile[None], weights[1])
    return jax.nn.softmax(blur_up(logits))[0]
