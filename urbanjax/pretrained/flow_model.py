"""A trained flow network, and the endless town that it outpaints tile by tile."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32
from scipy import ndimage

from urbanjax.errors import InputError
from urbanjax.nets.spread import spread
from urbanjax.nets.unet import FlowUnet
from urbanjax.pretrained.base import TrainedModel, module_fields
from urbanjax.pretrained.refiner_model import RefinerModel, refine_in_rounds
from urbanjax.progress import track
from urbanjax.solvers.flow import sample_flow
from urbanjax.views.town_maps import CHANNELS, District, Fields, decode, encode
from urbanjax.views.town_plans import Plan

_FINER = 2  # Pixels of the town along one of the network's, so that turning a tile blurs little.
_BLEND = 0.08  # Of a cell: how far it reaches into the next ones, which fade in over it.
_BACK = 0.06  # Of a tile: how far its middle lies south and west of its cell's, to see more.


@dataclasses.dataclass(frozen=True, eq=False)
class FlowModel(TrainedModel):
    """It makes tiles of `size` pixels of `pixel_size` metres, whose walls follow their axes.

    Attributes:
        districts: The figures of some training tiles, each a `District`.
        steps: Calls of the network for a tile.
        churn: See `sample_flow`.
    """

    architecture = "flow_unet"
    purpose = "generates heights"
    recipe = "flow"

    generator: FlowUnet
    params: Any = dataclasses.field(repr=False)
    size: int
    pixel_size: float
    districts: Sequence[Sequence[float]] = dataclasses.field(repr=False)
    steps: int = 24
    churn: float = 0.3
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "FlowModel":
        shape = description["generator"]
        generator = FlowUnet(tuple(shape["widths"]), tuple(shape["blocks"]))
        params = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), params)
        return cls(generator, params, **description["tiles"])

    def describe(self) -> dict[str, Any]:
        names = "size", "pixel_size", "steps", "churn", "districts"
        tiles = {name: getattr(self, name) for name in names}
        return {"generator": module_fields(self.generator), "tiles": tiles}

    def initial_params(self) -> Any:
        noisy = jnp.zeros((1, self.size, self.size, CHANNELS))
        inputs = noisy, noisy[..., :1] > 0, jnp.zeros(1), jnp.zeros((1, len(District._fields)))
        return self.generator.init(jax.random.key(0), *inputs)["params"]

    @property
    def town_pixel(self) -> float:
        """Metres along a pixel of the result."""
        return self.pixel_size / _FINER

    def takes(self, refiner: RefinerModel) -> bool:
        """Whether `refiner` was made for tiles like this model's."""
        fits = _FINER * self.size % refiner.generator.cell == 0
        return fits and math.isclose(refiner.pixel_size, self.town_pixel)

    def __call__(
        self,
        seed: int,
        shape: tuple[int, int],
        density: float | None = None,
        direction: float | None = None,
        refiner: RefinerModel | None = None,
    ) -> Fields:
        """The south-west `shape` (rows, columns) of the town `seed`, with north up.

        The town is a grid of cells, each half a tile wide. A cell is made from what lies to its
        west and south alone, so a larger town extends a smaller one.

        Args:
            seed: Names the town.
            shape: In pixels of `town_pixel` metres.
            density: The built share of the ground to aim at. By default it varies by district.
            direction: Of the rows of houses, in degrees clockwise from north. Likewise.
            refiner: Straightens each tile before the next ones are outpainted from it.
        """
        if refiner and not self.takes(refiner):
            raise InputError(
                f"the refiner is for tiles of {2 * refiner.pixel_size:g} m a pixel, and the style "
                f"has {self.pixel_size:g} m; train one with data.pixel_size={self.town_pixel:g}"
            )
        cell = self.size // 2 * _FINER
        plan = Plan(seed, [District(*row) for row in self.districts], density, direction)
        rows, columns = (math.ceil(side / cell) for side in shape)
        town = np.zeros(((rows + 1) * cell, (columns + 1) * cell, CHANNELS), np.float32)
        second = refiner and (refiner.generator, tuple(refiner.rounds))
        static = self.generator, self.steps, self.churn, second
        params = self.params, refiner and refiner.params
        # The cells of a diagonal do not see each other, so devices can share them out.
        for total in track(range(rows + columns - 1), "Town"):
            places = [(row, total - row) for row in range(rows) if 0 <= total - row < columns]
            cells = [_Cell(self.size, np.array(at) * cell, *plan.at(*at)) for at in places]
            tiles = spread(_generate, static, params, [one.inputs(town) for one in cells])
            for one, tile in zip(cells, tiles, strict=True):
                one.paste(town, tile)
        return town[: shape[0], : shape[1]][::-1]  # Its rows ran north.


class _Seen(NamedTuple):
    given: Float[Any, "1 s s 2"]
    known: Bool[Any, "1 s s 1"]


class _Cell(NamedTuple):
    """A square of the town, and the tile of `size` pixels around it, which is turned by `turn`."""

    size: int
    corner: Int[np.ndarray, "2"]
    district: District
    turn: float
    seed: int

    @property
    def side(self) -> int:
        return self.size // 2 * _FINER

    @property
    def frame(self) -> tuple[Float[np.ndarray, "2"], Float[np.ndarray, "2 2"]]:
        """The tile's middle and its axes, in the town's pixels."""
        cos, sin = np.cos(self.turn), np.sin(self.turn)
        middle = self.corner + (self.side - 1) / 2 - _BACK * self.size * _FINER
        return middle, _FINER * np.array([[cos, sin], [-sin, cos]])

    def inputs(self, town: Fields) -> tuple[Any, ...]:
        """The networks': the town west and south of the cell, at both of their resolutions."""
        seen = self._seen(town, 1), self._seen(town, _FINER)
        height = np.array([self.district.height], np.float32)
        return *seen, self.district.code()[None], height, np.uint32(self.seed)

    def _seen(self, town: Fields, zoom: int) -> _Seen:
        (middle, axes), size = self.frame, zoom * self.size
        places = (_pixels(size) - (size - 1) / 2) @ axes.T / zoom + middle
        inside = ((places >= 0) & (places <= self.corner + self.side - 1)).all(axis=-1)
        known = inside & (places <= self.corner - 1).any(axis=-1)
        given = encode(_sample(town, places), self.district)
        return _Seen(given[None], known[None, ..., None])

    def paste(self, town: Fields, tile: Fields) -> None:
        """The network meets what it is given only to a decimetre, so the cell fades in."""
        (middle, axes), blend = self.frame, math.ceil(_BLEND * self.side)
        places = (_pixels(self.side + blend) + self.corner - middle) @ np.linalg.inv(axes).T
        places = places * len(tile) / self.size + (len(tile) - 1) / 2
        made = _sample_sharply(decode(tile, self.district), places)
        ramp = np.minimum((np.arange(len(made), dtype=np.float32) + 0.5) / blend, 1)
        north, east = (ramp if start else np.ones_like(ramp) for start in self.corner)
        south, west = self.corner
        there = town[south : south + len(made), west : west + len(made)]
        there += np.outer(north, east)[..., None] * (made - there)


def _pixels(side: int) -> Float[np.ndarray, "side side 2"]:
    return np.moveaxis(np.indices((side, side), float), 0, -1)


def _sample(fields: Fields, places: Float[np.ndarray, "H W 2"], order: int = 1) -> Fields:
    where = np.moveaxis(places, -1, 0)
    read = functools.partial(ndimage.map_coordinates, order=order, mode="nearest")
    return np.stack([read(fields[..., i], where) for i in range(CHANNELS)], axis=-1)


def _sample_sharply(fields: Fields, places: Float[np.ndarray, "H W 2"]) -> Fields:
    """Cubic, to keep corners and dormers; but within the four nearest values, so no step rings."""
    low, last = np.floor(places).astype(int), len(fields) - 1
    near = [fields[tuple((low + step).clip(0, last).T)].swapaxes(0, 1) for step in np.ndindex(2, 2)]
    return _sample(fields, places, 3).clip(np.min(near, axis=0), np.max(near, axis=0))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _generate(
    generator: FlowUnet,
    steps: int,
    churn: float,
    refiner: tuple[FlowUnet, tuple[float, ...]] | None,
    params: tuple[Any, Any],
    coarse: _Seen,
    fine: _Seen,
    code: Float[Array, "1 d"],
    height: Float[Array, "1"],
    seed: UInt32[Array, ""],
) -> Float[Array, "s s 2"]:
    def denoise(noisy: Array, time: Array) -> Any:
        return generator.apply({"params": params[0]}, noisy, coarse.known, time, code)

    key = jax.random.key(seed)
    with jax.default_matmul_precision("highest"):  # bfloat16 would move roofs visibly.
        tile = sample_flow(denoise, *coarse, key[None], steps, churn)
        if refiner:
            keys = jax.random.fold_in(key, steps + 1)[None]
            tile = refine_in_rounds(*refiner, params[1], tile, *fine, height, keys)
    return tile[0]
