"""What can be chosen when sculpting."""

import dataclasses
import math

from urbanjax.errors import InputError

DEFAULT_MODEL, DEFAULT_REFINER = "town", "refiner"
SHIPPED_REFINERS = (DEFAULT_REFINER, "highrise_refiner")  # One for each scale of tiles.
# The value of each addition in the paper's method.
PAPER = {
    "iron": 0,
    "upright_walls": False,
    "buildings": False,
    "spread_moves": False,
    "level_needles": False,
}
_MAX_AREA = 4e6  # Square metres at edges of 0.5 m: a GLB holds at most 4 GB.
_MAX_SIDE = 20_000.0


@dataclasses.dataclass(frozen=True)
class Settings:
    """Lengths are in metres.

    Attributes:
        stage: "coarse" stops before the fine passes.
        yaws: A fine pass for each, in degrees clockwise from north.
        max_edge: No edge of the result is longer.
        max_move: The most that one pass moves a vertex; where walls are cut, all passes together.
        edge_threshold: A change of depth from one pixel to the next that counts as a jump.
        norm: ND2D's "l1" or "l2".
        iron: The command's `--flatten`: rounds of a classical filter that flattens planes after
            the passes. The paper has 0. A flow model's town is fitted with facets instead, for
            any number over 0.
        upright_walls: Cuts generated heights at their footprints, and keeps those walls upright
            through the passes. The paper leaves ramps there.
        buildings: Replaces the surface by separate buildings with planar walls and roofs, on a
            ground. A rule fits them.
        spread_moves: Where walls are ramps, averages each vertex's move with its neighbours'.
        level_needles: Levels single cells of a height map that stand out by 2 m.
    """

    stage: str = "fine"
    yaws: tuple[float, ...] = (0.0, 180.0)
    max_edge: float = 0.5
    max_move: float = 2.0
    edge_threshold: float = 1.0
    norm: str = "l1"
    iron: int = 120
    upright_walls: bool = True
    buildings: bool = False
    spread_moves: bool = True
    level_needles: bool = True

    def __post_init__(self) -> None:
        for name, choices in (("stage", ("coarse", "fine")), ("norm", ("l1", "l2"))):
            if getattr(self, name) not in choices:
                raise InputError(
                    f"{name} is {getattr(self, name)!r}; choose {' or '.join(choices)}"
                )
        for name in ("max_edge", "max_move", "edge_threshold"):
            if not 0.05 <= getattr(self, name) <= 20:
                raise InputError(f"{name} is {getattr(self, name)}; give 0.05 to 20 metres")
        if not 0 <= self.iron <= 1000:
            raise InputError(f"iron is {self.iron}; give 0 to 1000 rounds of flattening")
        if not all(map(math.isfinite, self.yaws)):
            raise InputError(f"yaws are {self.yaws}; give degrees, such as 0 180")

    def check_size(self, size: tuple[float, float]) -> None:
        """Refuses a city whose mesh could not be written."""
        most = _MAX_AREA * min(1.0, (self.max_edge / 0.5) ** 2)
        if not (all(1 <= side <= _MAX_SIDE for side in size) and size[0] * size[1] <= most):
            raise InputError(
                f"a city of {size[0]:g} x {size[1]:g} m cannot be made; keep its sides from 1 to "
                f"{_MAX_SIDE:,.0f} m and its area within {most / 1e6:g} km2"
            )
