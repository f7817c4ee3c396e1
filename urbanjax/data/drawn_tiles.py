"""Tiles that a flow model has drawn, from which a refiner learns that model's own errors."""

import functools
import hashlib
from collections.abc import Iterator
from typing import Any

import grain
import jax
import numpy as np
from jaxtyping import Array

from urbanjax.data import town_tiles
from urbanjax.data.records import Example, Records, wanted
from urbanjax.nets.unet import FlowUnet
from urbanjax.pretrained import FlowModel
from urbanjax.progress import track
from urbanjax.solvers.flow import sample_flow
from urbanjax.views.town_maps import CHANNELS, District, encode, halved

_BATCH = 4


class UrbanjaxDrawnTiles(Records):
    """`rough` is outpainted from the `known` part of the real tile `given`, as a town's cell is.

    Both are encoded for a district of `height` metres. `real` holds each split's real tiles, at
    twice the model's resolution. Validation gets a fiftieth of `count`.
    """

    ENCODING = "bytes"

    def __init__(self, model: FlowModel, real: dict[str, grain.MapDataset], count: int) -> None:
        self._model, self._real, self._count = model, real, count
        samples = [real[split][i]["fields"] for split in real for i in (0, -1)]
        arrays = [*jax.tree.leaves(model.params), *samples]
        digest = hashlib.sha1(b"".join(np.asarray(x).tobytes() for x in arrays)).hexdigest()
        super().__init__([digest, len(real["train"]), model.steps, model.churn, count])

    def features(self) -> dict[str, Any]:
        size = self._model.size
        return {
            "rough": ((size, size, CHANNELS), np.float16),
            "given": ((2 * size, 2 * size, CHANNELS), np.float16),
            "known": ((2 * size, 2 * size, 1), np.uint8),
            "height": ((1,), np.float32),
        }

    def examples(self, split: str) -> Iterator[Example]:
        count = wanted(self._count if split == "train" else max(8, self._count // 50))
        model, real, rng = self._model, self._real[split], np.random.default_rng(0)
        for start in track(range(0, count, _BATCH), "Drawn tiles"):
            tasks = [self._task(real[int(i)], rng) for i in rng.integers(len(real), size=_BATCH)]
            fine, known, heights, codes = map(np.stack, zip(*tasks, strict=True))
            coarse = np.stack([halved(tile) for tile in fine]), known[:, ::2, ::2]
            options = model.generator, model.steps, model.churn
            made = np.asarray(_draw(*options, model.params, *coarse, codes, start))
            for i in range(min(_BATCH, count - start)):
                yield {
                    "rough": made[i].astype(np.float16),
                    "given": (fine[i] * known[i]).astype(np.float16),
                    "known": known[i].astype(np.uint8),
                    "height": heights[i],
                }

    def _task(self, example: Example, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        size = 2 * self._model.size
        fields = town_tiles.random_crop(example, rng, size)
        district = District.of(halved(fields), self._model.pixel_size)
        known = town_tiles.random_known(rng, size)[..., None]
        height = np.array([district.height], np.float32)
        return encode(fields, district), known, height, district.code()


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _draw(
    generator: FlowUnet,
    steps: int,
    churn: float,
    params: Any,
    given: Array,
    known: Array,
    code: Array,
    seed: int,
) -> Array:
    def denoise(noisy: Array, time: Array) -> Any:
        return generator.apply({"params": params}, noisy, known, time, code)

    keys = jax.random.split(jax.random.key(seed), len(given))
    return sample_flow(denoise, given, known, keys, steps, churn)
