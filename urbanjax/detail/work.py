"""What the chains know of a building, and fill in one after another."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from urbanjax.detail.fronts import Front
from urbanjax.detail.layouts import Opening, WallLayout
from urbanjax.detail.networks import Networks
from urbanjax.detail.settings import Settings
from urbanjax.detail.shells import Plane, Shell
from urbanjax.detail.styles import Styles, generator
from urbanjax.pretrained.bicycle_model import Code
from urbanjax.urban.elements import Boxes, Mask
from urbanjax.views.conditioning import Picture, Sketch


@dataclasses.dataclass(eq=False)
class Facade:
    """`texture` spans the wall's box. `details` are boxes by CMP's class names."""

    front: Front
    openings: tuple[Opening, ...] = ()
    texture: Picture = dataclasses.field(default_factory=lambda: np.zeros((1, 1, 3), np.uint8))
    details: dict[str, Boxes] = dataclasses.field(default_factory=dict)


class Fixture(NamedTuple):
    """A chimney or a skylight, with the corners of its foot."""

    kind: str
    pitch: Plane
    corners: Float[np.ndarray, "4 3"]


class Glazing(NamedTuple):
    picture: Picture
    glass: Mask


@dataclasses.dataclass(eq=False)
class Work:
    """`roofing` has a picture for each pitch, and `glazing` one for each opening of each facade.

    It is `whole` if our networks make its facades, and not the paper's chain.
    """

    shell: Shell
    facades: list[Facade]
    seed: int
    styles: Styles
    given: Mapping[int, WallLayout]
    roofing: list[Picture] = dataclasses.field(default_factory=list)
    fixtures: list[Fixture] = dataclasses.field(default_factory=list)
    glazing: dict[tuple[int, Opening], Glazing] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    doors_by_rule: int = 0
    settings: Settings = dataclasses.field(default_factory=Settings)
    whole: bool = False

    @property
    def name(self) -> str:
        return self.shell.building.name

    def rng(self, *purpose: object) -> np.random.Generator:
        return generator(self.seed, self.name, *purpose)

    def noise(self, shape: tuple[int, ...], *purpose: object) -> Float[np.ndarray, "h w"]:
        return self.rng("noise", *purpose).standard_normal(shape[:2], np.float32)


def run(networks: Networks, task: str, jobs: Sequence[tuple[Work, Sketch]]) -> list[np.ndarray]:
    """One network on the sketches of many buildings, each in its building's style."""
    model = networks[task]
    codes: dict[str, Code] = {}
    for work, _ in jobs:
        if work.name not in codes:
            codes[work.name] = work.styles.draw(work.seed, work.name, task, model)
    results = model([sketch for _, sketch in jobs], [codes[work.name] for work, _ in jobs])
    if networks.observe and jobs:
        networks.observe(task, jobs[0][1], results[0])
    return results
