"""The window chain: panes, then a sharp texture, for each window."""

from collections.abc import Sequence

import numpy as np

from urbanjax.detail.chains.facades import pixels_of
from urbanjax.detail.chains.regularisers import regularise_panes
from urbanjax.detail.layouts import Opening
from urbanjax.detail.networks import Networks
from urbanjax.detail.work import Facade, Glazing, Work, run
from urbanjax.urban.elements import Mask
from urbanjax.urban.labels import PANES, resize_nearest
from urbanjax.views.conditioning import Sketch

_VARIANTS = 3  # Of a building's windows of one size, which share their pictures.


def glaze(networks: Networks, works: Sequence[Work]) -> None:
    """Sets `glazing`."""
    if not works:
        return
    users: dict[tuple[Work, bool, float, float, int], list[tuple[Facade, Opening]]] = {}
    for work in works:
        for facade in work.facades:
            for o in facade.openings:
                variant = int(1.3 * o.x + 2.1 * o.y + facade.front.number) % _VARIANTS
                size = (max(round(side * 5), 1) / 5 for side in (o.height, o.width))
                key = (work, o.kind == "door", next(size), next(size), variant)
                users.setdefault(key, []).append((facade, o))

    def sketch(task: str, key: tuple, glass: Mask) -> tuple[Work, Sketch]:
        work, _, height, width, _ = key
        side = networks[task].size
        source = PANES.paint(resize_nearest(glass, side, side).astype(int))
        noise, whole = work.noise((side, side), "window", *key[1:]), np.ones((side, side), bool)
        return work, Sketch(whole, source, (height / side, width / side), noise)

    sizes = list(dict.fromkeys((*key[:4], 0) for key in users if not key[1]))
    blank = [sketch("pane_labels", key, np.ones((1, 1), bool)) for key in sizes]
    drawn = zip(sizes, run(networks, "pane_labels", blank), strict=True)
    panes = {key[:4]: regularise_panes(labels == 1) for key, labels in drawn}
    door = np.zeros((32, 32), bool)
    door[4:14, 8:24] = True
    jobs = [sketch("window_textures", key, panes.get(key[:4], door)) for key in users]
    pictures = run(networks, "window_textures", jobs)
    for (key, openings), picture in zip(users.items(), pictures, strict=True):
        glazing = Glazing(picture, resize_nearest(panes.get(key[:4], door), *picture.shape[:2]))
        for facade, opening in openings:
            own = _door(glazing, facade, opening) if opening.kind == "door" else glazing
            key[0].glazing[facade.front.number, opening] = own


def _door(glazing: Glazing, facade: Facade, opening: Opening) -> Glazing:
    """A window with one pane, whose leaf takes the colour that the facade's network gave it."""
    painted = facade.texture[pixels_of(opening.box, facade.front.wall.size, facade.texture.shape)]
    colour = np.median(painted.reshape(-1, 3), axis=0) if painted.size else 60
    side = len(glazing.picture)
    leaf = np.zeros((side, side), bool)
    leaf[side // 24 :, side // 12 : -(side // 12) or None] = True
    leaf &= ~glazing.glass
    tone = glazing.picture.mean(axis=-1, keepdims=True) + 1
    shaded = (colour * (tone / np.median(tone[leaf])) ** 0.4).clip(0, 255).astype(np.uint8)
    return Glazing(np.where(leaf[..., None], shaded, glazing.picture), glazing.glass)
