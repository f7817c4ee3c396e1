"""Panoramas of procedural streets before they have colours, for the critic to see painted."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from urbanjax.data.records import Example, Records
from urbanjax.data.scenes import procedural_scene, scene_seed
from urbanjax.data.shards import Shard
from urbanjax.views.hints import Hints
from urbanjax.views.street_drawings import Flat, render_flat
from urbanjax.views.surfaces import Surfaces

_VIEWS = 6  # Of each town.


class UrbanjaxFlatStreets(Records):
    """The fields of a `Flat`. Two towns in three are mass models, and one of those is low."""

    VERSION = tfds.core.Version("1.1.0")

    def __init__(self, width: int, count: int) -> None:
        self._width, self._count = width, count
        super().__init__([width, count])

    def features(self) -> dict[str, Any]:
        plane = (None, None)
        return (
            dict.fromkeys(Flat._fields[:2], (plane, np.uint8))
            | dict.fromkeys(Flat._fields[2:4], (plane, np.float16))
            | {"noise": ((*plane, 2), np.float16)}
        )

    def shards(self, split: str) -> list[Shard]:
        towns = -(-self._count // _VIEWS) if split == "train" else 1
        views = min(self._count, _VIEWS)
        return [functools.partial(_town, split, i, self._width, views) for i in range(towns)]


def _town(split: str, index: int, width: int, views: int) -> Iterator[Example]:
    seed = scene_seed(split, index)
    caster, cameras = procedural_scene(seed, 3, width, float(index % 3 < 2), index % 3 == 1)
    surfaces = Surfaces(Hints(caster.mesh, seed), caster.mesh.normals)
    for number in np.random.default_rng(seed).permutation(len(cameras))[:views]:
        flat = render_flat(caster, cameras[number], surfaces)[0]._asdict()
        yield {name: x if x.dtype == np.uint8 else x.astype(np.float16) for name, x in flat.items()}
