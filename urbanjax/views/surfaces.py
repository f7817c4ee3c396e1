"""What each point of a city is made of, and the flat colour that a painter is given for it.

A painter's styles are rows of a kind's number, its colour and, for a wall, its windows' colour,
as measured in training photos. Each house, car and tree draws one row, which is its style code.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from urbanjax.views.finishes import draw
from urbanjax.views.hints import Hints
from urbanjax.views.house_fronts import OnWall, sketch

KINDS = ("sky", "wall", "window", "ground", "plant", "thing", "roof")
SURFACES = (
    *("sky", "wall", "trim", "glass", "door", "roof", "flat roof"),
    *("road", "pavement", "water", "grass", "foliage", "bark", "paint", "metal"),
    *("dark trim", "plinth", "sign"),
)
ID = {name: index for index, name in enumerate(SURFACES)}
OWNERS = 251  # Houses are told apart by a number below this.
_CHUNK = 1 << 14  # Points at a time, so that the sketch stays in the cache.
_BY_WORD = {
    "window": "glass",
    "car_": "paint",
    **dict.fromkeys(("vegetation", "plant"), "grass"),
    **dict.fromkeys(("ground", "landuse"), "pavement"),
}
# Each surface's kind, the part of that kind's colours that it draws from, darkest first, and a
# factor on them. One colour serves all the ground of a surface, or viewpoints would disagree.
_LOOKS = {
    **dict.fromkeys(("sky", "wall", "trim", "dark trim"), ("wall", 0.05, 0.85, 1.0)),
    "glass": ("window", 0.22, 0.82, 0.9),
    "door": ("window", 0.05, 0.85, 0.5),
    "plinth": ("wall", 0.0, 1.0, 0.9),
    "sign": ("thing", 0.0, 1.0, 1.0),
    "roof": ("roof", 0.05, 0.85, 0.75),
    "flat roof": ("roof", 0.15, 0.8, 0.9),
    "road": ("ground", 0.2, 0.45, 1.0),
    "pavement": ("ground", 0.55, 0.8, 1.0),
    "water": ("ground", 0.0, 0.2, 0.8),
    "grass": ("plant", 0.3, 0.7, 1.0),
    "foliage": ("plant", 0.15, 0.7, 1.0),
    "bark": ("ground", 0.0, 0.3, 0.7),
    "paint": ("thing", 0.1, 1.0, 1.1),
    "metal": ("thing", 0.0, 0.15, 0.8),
}
_SHARED = ("road", "pavement", "water", "grass")
KIND_OF = np.array([0, *(KINDS.index(_LOOKS[name][0]) for name in SURFACES[1:])])
KIND_OF[[ID["bark"], ID["sign"]]] = KINDS.index("plant"), KINDS.index("wall")


class Spots(NamedTuple):
    """For each point, its index into `SURFACES` and the number of its house, car or tree."""

    surface: Int[np.ndarray, " *n"]
    owner: Int[np.ndarray, " *n"]


class Surfaces:
    """`hints` say which faces are what, and where blank walls have their sketched windows."""

    beyond = np.array([ID["pavement"], 0])[:, None, None]  # The spots where a mesh has ended.

    def __init__(self, hints: Hints, normals: Float[np.ndarray, "f 3"]) -> None:
        self._hints = hints
        names = [_BY_WORD.get(word, word) or "wall" for word in hints.words]
        self.of_face = np.array([ID[name] for name in names], np.uint8)[hints.face_word]
        # Named so or not, what a building turns to the sky is its roof.
        slope, building = np.abs(normals[:, 2]), np.isin(self.of_face, (ID["wall"], ID["roof"]))
        pitches = np.select([slope > 0.97, slope > 0.3], [ID["flat roof"], ID["roof"]], ID["wall"])
        self.of_face[building] = pitches[building]

    def at(self, face: Int[np.ndarray, " n"], position: Float[np.ndarray, "n 3"]) -> Spots:
        surface, owner = self.of_face[face], self._hints.face_house[face]
        blank, wall = self._hints.on_walls(face, position)
        for start in range(0, len(blank), _CHUNK):
            part = slice(start, start + _CHUNK)
            found, owner[blank[part]] = sketch(OnWall(*(values[part] for values in wall)))
            surface[blank[part]] = np.select(
                [*found.values()], [ID[name] for name in found], ID["wall"]
            )
        return Spots(surface, (draw(owner, 12) * OWNERS).astype(np.uint8))


def colour_table(styles: Float[np.ndarray, "n 7"]) -> Float[np.ndarray, "surfaces owners 3"]:
    """Each surface's colour for each owner, in [-1, 1]. A kind without rows takes any."""
    table = np.zeros((len(SURFACES), OWNERS, 3), np.float32)
    for name, (kind, low, high, factor) in _LOOKS.items():
        rows = styles[styles[:, 0] == KINDS.index("wall" if kind == "window" else kind)]
        if kind in ("wall", "window", "roof"):  # Not the blue, green or purple of nets and flare.
            red, green, blue = rows[:, 1:4].T
            rows = rows[(np.maximum(green, blue) < red + 0.06) & (blue < green + 0.05)]
        if kind == "plant":  # Nor those in haze or deep shade.
            rows = rows[rows[:, 2] >= min(-0.65, rows[:, 2].max(initial=-1))]
            rows = rows[
                np.argsort(rows[:, 3] - rows[:, 2], kind="stable")[: -(-2 * len(rows) // 3)]
            ]
        rows = rows if len(rows) else styles
        rows = rows[np.argsort(rows[:, 1:4].sum(axis=1), kind="stable")]
        if name == "flat roof":  # Bitumen and gravel, not tiles.
            rows = rows[np.ptp(rows[:, 1:4], axis=1) <= np.median(np.ptp(rows[:, 1:4], axis=1))]
        if name == "roof":  # Aerial photos show mostly flat roofs, so the reddest count fourfold.
            reddest = np.argsort(rows[:, 3] - rows[:, 1], kind="stable")[: -(-len(rows) // 6)]
            rows = rows[np.sort(np.append(np.arange(len(rows)), reddest.repeat(3)))]
        shares = low + (high - low) * draw(np.arange(OWNERS), 13 + (name == "plinth"))
        rows = rows[(shares * len(rows)).astype(int)]
        colours = rows[:, 4:] if kind == "window" else rows[:, 1:4]
        colours = np.median(colours, axis=0) if name in _SHARED else colours
        if kind == "ground":  # The sky's blue on red setts would make a whole street violet.
            colours = colours + 0.6 * (colours.mean(axis=-1, keepdims=True) - colours)
        table[ID[name]] = (colours + 1) * factor - 1
    table[ID["sky"]] = 0
    return table
