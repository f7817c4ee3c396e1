"""What a user can choose about a repair."""

import dataclasses
import math
from typing import Protocol

from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.pretrained import MenderModel, SeanModel
from urbanjax.pretrained.sean_model import Picture
from urbanjax.repair.synthesis import QUILT_THRESHOLD
from urbanjax.solvers.filling.holes import Mask
from urbanjax.urban.labels import CMP, Labels, Palette
from urbanjax.urban.walls import Wall

METHODS = ("patches", "network")
# The value of each addition in the paper's method.
PAPER = {"method": "network", "rows": False} | dict.fromkeys(
    ("auto_labels", "repeats", "match_colours", "join", "quilt_from_style", "find_occluders"),
    False,
)


class Labeller(Protocol):
    """A source of CMP labels where the user gives none, such as `detail.labelling.Labeller`."""

    def photo(
        self, image: Picture, metres: tuple[float, float] | None, known: Mask | None
    ) -> Labels:
        """For a picture of (height, width) `metres`, read only where `known`."""

    def wall(self, mesh: Mesh, wall: Wall, shape: tuple[int, int]) -> Labels:
        """For a wall that has no texture."""


@dataclasses.dataclass(frozen=True)
class Settings:
    """How holes are filled.

    Attributes:
        method: `patches` copies from the photo; `network` is the paper's. By default the mender
            mixes the patches, and the paper's network runs where there is a style to follow or
            nothing to copy from.
        keep_labels: The labels within the hole are wanted as they are, and not completed.
        quilt_threshold: Of Eq. 30, from 0 (quilt nearly always) to 1 (never).
        palette: The classes of the label maps. They meet the model's classes by name.
        model: By default the shipped one.
        labeller: Stands in for missing labels. Without one, only patches and tiling can.
        repeats: Start the search for labels from the rows and columns that repeat across the hole.
        match_colours: Give each class of a guided network's picture the style's mean colour.
        join: Blend the network's fill into the light around it, and distrust the hole's rim.
        quilt_from_style: Quilt the grain of the style's own wall over the network's shading. The
            paper replaces the wall by patches of the network's picture.
        find_occluders: For a photo's file with no hole marked, take the trees, vehicles and people
            that a network finds.
        rows: Show the network what the photo has to the left and right of a hole, if it has
            learned to use that.
        mender: By default the shipped one.
    """

    method: str | None = None
    keep_labels: bool = False
    quilt_threshold: float = QUILT_THRESHOLD
    palette: Palette = CMP
    model: SeanModel | None = None
    labeller: Labeller | None = None
    repeats: bool = True
    match_colours: bool = True
    join: bool = True
    quilt_from_style: bool = True
    find_occluders: bool = True
    rows: bool = True
    mender: MenderModel | None = None

    def __post_init__(self) -> None:
        if self.method not in (None, *METHODS):
            raise InputError(f"the method is {self.method!r}; choose {' or '.join(METHODS)}")
        if math.isnan(self.quilt_threshold) or not 0 <= self.quilt_threshold <= 1:
            raise InputError(f"the quilt threshold is {self.quilt_threshold}; give 0 to 1")
