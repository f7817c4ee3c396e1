"""Window layouts, and the file in which they are exported, edited and fed back."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from urbanjax.detail.edited_files import check_version, number, warn_of_unread
from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, write_bytes
from urbanjax.io.text import read_json

FORMAT_VERSION = 2  # It adds shops. A file without any is written as version 1.
KINDS = ("window", "door", "dormer", "shop")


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
    """Writes `layouts` to the JSON file `path`, with one opening a line for editing by hand."""

    def wall(index: int, layout: WallLayout) -> str:
        rows = ",".join(f"\n      {json.dumps(o._asdict())}" for o in layout.openings)
        return f'\n    "{index}": {{"size": {json.dumps(layout.size)}, "openings": [{rows}]}}'

    buildings = ",".join(
        f"\n  {json.dumps(name)}: {{{','.join(wall(*item) for item in walls.items())}}}"
        for name, walls in layouts.items()
    )
    kinds = {o.kind for walls in layouts.values() for one in walls.values() for o in one.openings}
    version = FORMAT_VERSION if "shop" in kinds else 1
    text = f'{{"format_version": {version}, "buildings": {{{buildings}\n}}}}\n'
    write_bytes(path, text.encode())


def load_layouts(path: PathLike) -> Layouts:
    """Reads the JSON file `path`, as `save_layouts` or the studio wrote it."""
    content, where = read_json(path), ""
    layouts: dict[str, dict[int, WallLayout]] = {}
    unread: set[str] = set()
    try:
        check_version(content, FORMAT_VERSION)
        for name, walls in content["buildings"].items():
            for index, wall in walls.items():
                where = f" at wall {index} of {name!r}"
                openings = tuple(map(_opening, wall["openings"]))
                unread |= {key for entry in wall["openings"] for key in entry} - {*Opening._fields}
                width, height = (number(side, "the size") for side in wall["size"])
                layouts.setdefault(name, {})[int(index)] = WallLayout((width, height), openings)
    except InputError as error:
        raise InputError(f"{path}:{where and where + ','} {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: is no layout{where}; start from --save-layouts, and give each opening "
            f"x, y, width, height and a kind ({', '.join(KINDS)})"
        ) from None
    warn_of_unread(path, unread)
    return layouts


def _opening(entry: Mapping[str, Any]) -> Opening:
    given = entry.get("kind", "window")
    if (kind := str(given).strip().lower()) not in KINDS:
        raise InputError(f"a kind is {given!r}; choose from {', '.join(KINDS)}")
    return Opening(kind, *(number(entry[key], key) for key in Opening._fields[1:]))
