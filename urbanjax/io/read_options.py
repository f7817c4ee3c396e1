"""What the user states about a mesh file, where the file leaves it open."""

import dataclasses
import math
import re
from collections.abc import Sequence
from pathlib import Path

from urbanjax.errors import InputError
from urbanjax.io.crs import crs_name, horizontal_crs


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `load_mesh`, which describes them."""

    lod: str | float | None = None
    up: str | None = None
    scale: float | None = None
    crs: str | None = None
    region: Sequence[float] | None = None

    @property
    def level(self) -> str | None:
        return None if self.lod is None else str(self.lod)

    def check(self, path: Path) -> None:
        if self.up and self.up.lower() not in ("y", "z"):
            raise InputError(f"{path}: {self.up!r} cannot be the upward axis; choose y or z")
        if self.level is not None and not re.fullmatch(r"\d(\.\d)?", self.level):
            raise InputError(
                f"{path}: {self.level!r} is no level of detail; give one such as 2 or 1.3"
            )
        if self.scale is not None and not 0 < self.scale < math.inf:
            raise InputError(
                f"{path}: cannot be scaled by {self.scale}; give the metres in one of its units"
            )
        if (name := crs_name(self.crs)) and horizontal_crs(name) is None:
            raise InputError(
                f"{path}: the CRS {self.crs!r} is unknown; give one such as EPSG:28992"
            )
        box = self.region
        if box is not None and not (len(box) == 4 and box[0] < box[2] and box[1] < box[3]):
            raise InputError(
                f"{path}: the region {' '.join(map(str, box))} is no box; "
                "give WEST SOUTH EAST NORTH"
            )
