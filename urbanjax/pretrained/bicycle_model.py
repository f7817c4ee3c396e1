"""A trained network of FrankenGAN's chains."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from PIL import Image

from urbanjax.nets.bicycle import Bicycle
from urbanjax.nets.spread import spread
from urbanjax.pixels import to_levels, to_signed
from urbanjax.pretrained.base import TrainedModel, module_fields
from urbanjax.pretrained.tiling import tile_weights as tile_weights
from urbanjax.views.conditioning import TASKS, Picture, Sketch, channels

Code = Float[np.ndarray, " z"]
LONGEST_SIDE = 2000  # The most pixels that `BicycleModel.grid` gives a side.
_BATCH_PIXELS = 8 * 64 * 64


@dataclasses.dataclass(frozen=True, eq=False)
class BicycleModel(TrainedModel):
    """It works on squares of `size` pixels of `pixel_size` metres; 0 fits a shape into one.

    `codes` are the styles of some training examples, which stand in for the prior.
    """

    architecture = "bicycle"
    purpose = "details buildings"
    recipe = "bicycle"

    generator: Bicycle
    params: Any = dataclasses.field(repr=False)
    task: str
    size: int
    pixel_size: float
    codes: Sequence[Sequence[float]] = dataclasses.field(default=(), repr=False)
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def from_generator(
        cls,
        generator: Bicycle,
        params: Any,
        task: str,
        size: int,
        pixel_size: float,
        codes: Any = (),
    ) -> "BicycleModel":
        generator = generator.clone(
            dtype=jnp.float32,
            widths=tuple(generator.widths),
            encoder_widths=tuple(generator.encoder_widths),
            colours=tuple(map(tuple, generator.colours)),
        )
        params = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), params)
        return cls(generator, params, task, size, pixel_size, codes)

    def describe(self) -> dict[str, Any]:
        chain = {name: getattr(self, name) for name in ("task", "size", "pixel_size", "codes")}
        return {"generator": module_fields(self.generator), "chain": chain}

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "BicycleModel":
        generator = Bicycle(**description["generator"])
        return cls.from_generator(generator, params, **description["chain"])

    def initial_params(self) -> Any:
        network = self.generator
        side = max(network.cell, 2 ** len(network.encoder_widths))
        inputs, style = (jnp.zeros((1, side, side, c)) for c in (network.inputs, 3))
        return network.init(jax.random.key(0), inputs, style)["params"]

    def grid(self, height: float, width: float) -> tuple[tuple[int, int], tuple[float, float]]:
        """The shape in which it takes so many metres, and the metres down and across a pixel."""
        longer = max(height, width)
        pixel = max(self.pixel_size or longer / self.size, longer / LONGEST_SIDE)
        rows, columns = max(round(height / pixel), 1), max(round(width / pixel), 1)
        return (rows, columns), (height / rows, width / columns)

    def encode(self, picture: Picture) -> Code:
        """The style of an example of its output."""
        square = Image.fromarray(picture).resize((self.size, self.size), Image.Resampling.BILINEAR)
        batch = to_signed(np.asarray(square)[None])
        return np.asarray(_encode(self.generator, self.params, batch))[0]

    def random_style(self, rng: np.random.Generator, variance: float = 1.0) -> Code:
        """From the prior: N(0, I), or near one of `codes`. A short run fills only part of N."""
        noise = rng.standard_normal(self.generator.latent)
        if not len(self.codes):
            return noise * variance**0.5
        mean = np.mean(self.codes, axis=0)
        return (
            mean
            + (self.codes[int(rng.integers(len(self.codes)))] + 0.05 * noise - mean) * variance**0.5
        )

    def __call__(self, sketches: Sequence[Sketch], styles: Sequence[Code]) -> list[np.ndarray]:
        """For each sketch of any size, uint8 RGB, or indices into the task's palette.

        All are cut into overlapping tiles, which run in batches of one shape and are blended
        linearly. So a result does not depend on which other sketches come with it, nor on the
        number of devices, which each take a batch at a time.
        """
        size = self.size
        weight = tile_weights((size, size), self._overlap)
        depth = (len(self.generator.colours) or 3) + 1
        results: list[np.ndarray] = []
        totals: dict[int, np.ndarray] = {}
        tiles, ahead = itertools.tee(self._tiles(sketches))
        outputs = spread(_decode, (self.generator,), self.params, self._batches(ahead, styles))
        for (owner, at, tile), output in zip(
            tiles, itertools.chain.from_iterable(outputs), strict=False
        ):
            if owner not in totals:
                results += [self._finish(totals.pop(done)) for done in list(totals)]
                totals[owner] = np.zeros((*sketches[owner].mask.shape, depth), np.float32)
            used = np.s_[: tile.shape[0], : tile.shape[1]]
            totals[owner][at][..., :-1] += output[used] * weight[used]
            totals[owner][at][..., -1:] += weight[used]
        return results + [self._finish(total) for total in totals.values()]

    def on_channels(self, inputs: Float[np.ndarray, "n s s c"], styles: np.ndarray) -> np.ndarray:
        """As a call, for squares that have their channels already."""
        made = np.asarray(_decode(self.generator, self.params, inputs, styles.astype(np.float32)))
        return self._finish(np.concatenate([made, np.ones_like(made[..., :1])], axis=-1))

    @property
    def _overlap(self) -> int:
        return max(self.size * 40 // 256, 1)  # The authors' margins of 20 pixels in 256.

    def _tiles(self, sketches: Sequence[Sketch]) -> Iterator[tuple[int, Any, np.ndarray]]:
        for owner, sketch in enumerate(sketches):
            inputs = channels(self.task, sketch, self.generator.lightweight)
            tops, lefts = (
                [*range(0, side - self.size, self.size - self._overlap), max(side - self.size, 0)]
                for side in sketch.mask.shape
            )
            for top, left in itertools.product(tops, lefts):
                at = np.s_[top : top + self.size, left : left + self.size]
                if sketch.mask[at].any() or top == left == 0:
                    yield owner, at, inputs[at]

    def _batches(
        self, tiles: Iterator[tuple[int, Any, np.ndarray]], styles: Sequence[Code]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        count = max(_BATCH_PIXELS // self.size**2, 1)
        while batch := list(itertools.islice(tiles, count)):
            inputs = np.zeros((count, self.size, self.size, self.generator.inputs), np.float32)
            z = np.zeros((count, self.generator.latent), np.float32)
            for i, (owner, _, tile) in enumerate(batch):
                inputs[i, : tile.shape[0], : tile.shape[1]], z[i] = tile, styles[owner]
            yield inputs, z

    def _finish(self, total: np.ndarray) -> np.ndarray:
        values, palette = total[..., :-1] / np.maximum(total[..., -1:], 1), TASKS[self.task].palette
        if self.generator.colours:
            return values.argmax(axis=-1).astype(np.uint8)
        picture = to_levels(values)
        if palette is None:
            return picture.round().astype(np.uint8)
        gaps = np.square(picture[..., None, :] - np.array(palette.colours, np.float32)).sum(-1)
        return gaps.argmin(axis=-1).astype(np.uint8)


@functools.partial(jax.jit, static_argnums=0)
def _encode(generator: Bicycle, params: Any, pictures: Array) -> Any:
    return generator.apply({"params": params}, pictures, method=Bicycle.encode)[0]


@functools.partial(jax.jit, static_argnums=0)
def _decode(generator: Bicycle, params: Any, inputs: Array, z: Array) -> Array:
    made: Any = generator.apply({"params": params}, inputs, z, method=Bicycle.decode)
    return jax.nn.softmax(made[1]) if generator.colours else made[0]
