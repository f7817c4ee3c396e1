"""Window layouts, and the file in which they are exported, edited and fed back."""

import json
import math
from collections.abc import Mapping
from typing import NamedTuple

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, write_bytes
from urbanjax.io.text import read_json

FORMAT_VERSION = 1
KINDS = ("window", "door", "dormer")


class Opening(NamedTuple):
    """Metres from the bottom left of its wall, seen from outside, to its own bottom left."""

    kind: str
    x: float
    y: float
    width: float
    height: float

    @classmethod
    def between(cls, kind: str, left: float, low: float, right: float, high: float) -> "Opening":
        """Rounded to centimetres, so that a file gives back exactly this."""
        return cls(kind, *(round(float(v), 2) for v in (left, low, right - left, high - low)))

    @property
    def box(self) -> tuple[float, float, float, float]:
        return self.x, self.y, self.x + self.width, self.y + self.height


class WallLayout(NamedTuple):
    """`size` is the wall's width and height, by which a layout of another mesh is noticed."""

    size: tuple[float, float]
    openings: tuple[Opening, ...]


Layouts = Mapping[str, Mapping[int, WallLayout]]  # By building id, then by the wall's number.


def save_layouts(path: PathLike, layouts: Layouts) -> None:
    """One opening a line, for editing by hand."""

    def wall(number: int, layout: WallLayout) -> str:
        rows = ",".join(f"\n      {json.dumps(o._asdict())}" for o in layout.openings)
        return f'\n    "{number}": {{"size": {json.dumps(layout.size)}, "openings": [{rows}]}}'

    buildings = ",".join(
        f"\n  {json.dumps(name)}: {{{','.join(wall(*item) for item in walls.items())}}}"
        for name, walls in layouts.items()
    )
    text = f'{{"format_version": {FORMAT_VERSION}, "buildings": {{{buildings}\n}}}}\n'
    write_bytes(path, text.encode())


def load_layouts(path: PathLike) -> Layouts:
    content, where = read_json(path), ""
    layouts: dict[str, dict[int, WallLayout]] = {}
    try:
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a newer urbanjax; upgrade to open it")
        for name, walls in content["buildings"].items():
            for number, wall in walls.items():
                where = f" at wall {number} of {name!r}"
                openings = tuple(
                    Opening(o.get("kind", "window"), *(float(o[k]) for k in Opening._fields[1:]))
                    for o in wall["openings"]
                )
                if not all(o.kind in KINDS and all(map(math.isfinite, o[1:])) for o in openings):
                    raise ValueError
                width, height = map(float, wall["size"])
                layouts.setdefault(name, {})[int(number)] = WallLayout((width, height), openings)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: is no layout{where}; start from --save-layouts, and give each opening "
            f"x, y, width, height and a kind ({', '.join(KINDS)})"
        ) from None
    return layouts
