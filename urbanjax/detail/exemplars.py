"""From pictures to styles."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from urbanjax.detail.labelling import label_photo
from urbanjax.detail.networks import Networks
from urbanjax.detail.styles import VARIANCE, Mode, Styles, StyleSet
from urbanjax.io.images import resize
from urbanjax.pretrained.bicycle_model import Code
from urbanjax.urban.elements import CMP_ID, FLOOR, Mask, find_boxes, guess_panes, layout_of, rhythm
from urbanjax.urban.grid_reading import read_grid
from urbanjax.urban.labels import LAYOUT, PANES, resize_nearest
from urbanjax.views.conditioning import TASKS, Picture, Sketch
from urbanjax.views.facade_drawings import measure


def encode(networks: Networks, name: str, picture: Picture) -> Code:
    """The code of an exemplar. For a layout or panes it may be a photo, or their label map."""
    model, palette = networks[name], TASKS[name].palette
    if palette and not _is_painted(picture, [(0, 0, 0), *palette.colours]):
        if name == "window_layouts":
            picture = LAYOUT.paint(layout_of(label_photo(networks, _small(picture))))
        elif name == "pane_labels":
            picture = PANES.paint(guess_panes(resize(picture, 48, 48))[0].astype(int))
    if name == "facade_textures" and model.generator.latent:
        return _facade_code(networks, _small(picture))
    return model.encode(picture)


def look_of(networks: Networks, name: str, picture: Picture) -> tuple[float, ...]:
    """An exemplar as our networks take it. It is empty if only the paper's network can."""
    picture, look = _small(picture), np.zeros(0)
    if name == "window_textures":
        look = measure(resize(picture, 22, 32), np.full((32, 22), CMP_ID["window"]))
    elif name == "window_layouts" and not _is_painted(picture, [(0, 0, 0), *LAYOUT.colours]):
        look = found[1] if (found := read_grid(label_photo(networks, picture))) else look
    elif name == "facade_textures":
        labels = label_photo(networks, picture)
        rows = rhythm(find_boxes(labels == CMP_ID["window"], 20))
        zoom = np.clip(FLOOR / rows.floor / networks.painter.pixel_size, 0.3, 2) if rows else 1
        shape = [max(round(side * zoom), 2) for side in labels.shape]
        known, labels = (resize_nearest(x, *shape) for x in (~_margin(picture), labels))
        look = measure(resize(picture, *shape[::-1]), labels, known | (known.mean() < 0.1))
    return tuple(look.astype(float).round(3).tolist())


def _margin(photo: Picture) -> Mask:
    """What is flat and reaches the photo's edge: sky, or the wedges that rectifying leaves."""
    parts, _ = ndimage.label(ndimage.morphological_gradient(photo.mean(axis=-1), 7) < 2)
    rim = np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]])
    return ndimage.maximum_filter(np.isin(parts, rim[rim > 0]), 7)


def _facade_code(networks: Networks, photo: Picture) -> Code:
    """The encoder's code, moved as little as gives the wall the photo's colour.

    An encoder takes in sky, margins and windows too, which leaves its colours dull.
    """
    model, margin = networks["facade_textures"], _margin(photo)
    wall = ~margin & (label_photo(networks, photo) != CMP_ID["window"])
    wall |= wall.mean() < 0.1
    colour = np.median(photo[wall], axis=0)
    code = model.encode(np.where(margin[..., None], colour.astype(np.uint8), photo))

    shape, pixel = model.grid(6.4, 6.4)
    y, x = (np.indices(shape) + 0.5) * pixel[0]
    glazed = (np.abs(y % 3.2 - 1.5) < 0.75) & (np.abs(x % 2.13 - 1.07) < 0.5)
    probe = Sketch(np.ones(shape, bool), LAYOUT.paint(glazed.astype(int)), pixel, np.zeros(shape))
    for _ in range(2):  # Damped Gauss-Newton steps, with slopes by differences.
        trials = code + 0.3 * np.eye(len(code) + 1, len(code), -1)
        colours = np.array(
            [p[~glazed].mean(axis=0) for p in model([probe] * len(trials), list(trials))]
        )
        slopes = (colours[1:] - colours[0]) / 0.3
        code = code + slopes @ np.linalg.solve(
            slopes.T @ slopes + 4 * np.eye(3), colour - colours[0]
        )
    return code


def add_exemplar(
    own: StyleSet,
    networks: Networks,
    name: str,
    picture: Picture,
    label: str = "",
    variance: float = VARIANCE,
) -> StyleSet:
    """A style set with one more Gaussian, around the code of an exemplar picture.

    Args:
        own: The set to add to. It is not changed.
        networks: Whose encoders to use.
        name: One of `PROPERTIES`.
        picture: The exemplar, as RGB bytes.
        label: What to call it in files and in the studio.
        variance: Of the Gaussian. The prior has 1.
    """
    mean = tuple(encode(networks, name, picture).astype(float).round(4).tolist())
    look = look_of(networks, name, picture)
    modes = (*own.properties.get(name, ()), Mode(mean, variance, 1.0, label, look))
    return dataclasses.replace(own, properties={**own.properties, name: modes})


def facade_set(networks: Networks, photo: Picture, label: str = "") -> StyleSet:
    """A facade's texture and, if it shows windows, their layout and the clearest one's texture."""
    photo = _small(photo)
    own = add_exemplar(StyleSet(name=label), networks, "facade_textures", photo, label)
    labels = label_photo(networks, photo)
    boxes = find_boxes(labels == CMP_ID["window"], labels.size / 1000).astype(int)
    if len(boxes) < 2:
        return own
    own = add_exemplar(own, networks, "window_layouts", photo, label)
    if not own.properties["window_layouts"][0].look:  # Or the building would go to the paper's.
        own = dataclasses.replace(
            own, properties={"facade_textures": own.properties["facade_textures"]}
        )
    windows = [resize(photo[y0:y1, x0:x1], 32, 32) for x0, y0, x1, y1 in boxes]
    clearest = max(windows, key=lambda window: guess_panes(window)[1] * window.std())
    return add_exemplar(own, networks, "window_textures", clearest, label)


def styles_from_pictures(
    networks: Networks,
    pictures: Sequence[tuple[str | None, Picture, str]],
    base: Styles | None = None,
) -> Styles:
    """A style distribution from exemplar pictures.

    Args:
        networks: Whose encoders to use.
        pictures: Triples of a property, an RGB picture and a label. A picture whose property is
            None is a facade, and makes a set of its own. One with a property joins every set, in
            place of what a facade gave it.
        base: Styles to add to.
    """
    base = base or Styles()
    shared = StyleSet()
    for name, picture, label in pictures:
        shared = add_exemplar(shared, networks, name, picture, label) if name else shared
    sets = [*base.sets, *(facade_set(networks, p, label) for n, p, label in pictures if not n)]
    sets = [dataclasses.replace(s, properties={**s.properties, **shared.properties}) for s in sets]
    return Styles(tuple(sets or [shared] * bool(shared.properties)), base.variance)


def _small(picture: Picture) -> Picture:
    zoom = min(512 / max(picture.shape[:2]), 1)
    return resize(picture, *(max(round(side * zoom), 1) for side in picture.shape[1::-1]))


def _is_painted(picture: Picture, colours: list[tuple[int, ...]]) -> bool:
    sample = picture[:: len(picture) // 64 + 1, :: picture.shape[1] // 64 + 1, None].astype(int)
    return bool(np.mean(np.abs(sample - np.array(colours)).max(-1).min(-1) < 30) > 0.9)
