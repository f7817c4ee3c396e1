"""A texture network behind the label network of its chain, as Fig. 18 compares it.

The end-to-end baselines get an empty shape. With the true labels, the chain would be told more.
"""

import numpy as np

from urbanjax.detail.chains.facades import draw_layout
from urbanjax.detail.chains.regularisers import regularise_windows
from urbanjax.detail.chains.window_layout import boxes_in_metres
from urbanjax.detail.layouts import Opening
from urbanjax.pretrained import BicycleModel
from urbanjax.urban.elements import FLOOR
from urbanjax.urban.labels import LAYOUT, ROOF, Labels, resize_nearest
from urbanjax.urban.procedural.roofs import CHIMNEY, PITCHED, SKYLIGHT
from urbanjax.views.conditioning import Sketch, phases

FIRST = {"facade_textures": "window_layouts", "roof_textures": "roof_labels"}


def relabelled(model: BicycleModel, sketch: Sketch, rng: np.random.Generator) -> Sketch:
    """The sketch with labels that `model` made, from no more than a mass model shows."""
    if model.task == "roof_labels":
        colours = np.array(ROOF.colours)
        labels = (sketch.source[..., None, :] == colours).all(axis=-1).argmax(axis=-1)
        coarse = np.where(np.isin(labels, (CHIMNEY, SKYLIGHT)), PITCHED, labels)
        made = _labels(model, sketch._replace(source=ROOF.paint(coarse)), rng)
        made = np.where(np.isin(made, (CHIMNEY, SKYLIGHT)), made, coarse)
        return sketch._replace(source=ROOF.paint(made))
    size = (np.array(sketch.mask.shape) * sketch.pixel)[::-1]
    blank = sketch._replace(source=LAYOUT.paint(np.zeros(sketch.mask.shape, int)))
    made = _labels(model, blank, rng) * sketch.mask
    windows = regularise_windows(boxes_in_metres(made == 1, size, 0.25))
    openings = [Opening.between("window", *box) for box in windows]
    openings += [Opening.between("door", *box) for box in boxes_in_metres(made == 2, size, 0.5)]
    return sketch._replace(source=LAYOUT.paint(draw_layout(openings, size, sketch.mask.shape)))


def _labels(model: BicycleModel, sketch: Sketch, rng: np.random.Generator) -> Labels:
    """At the model's own scale. A lightweight layout network gets even floors and bays."""
    height, width = np.array(sketch.mask.shape) * sketch.pixel
    shape, pixel = model.grid(height, width)
    mask, source = (resize_nearest(values, *shape) for values in (sketch.mask, sketch.source))
    own = Sketch(mask, source, pixel, rng.standard_normal(shape, np.float32))
    if model.task == "window_layouts":
        floor, bay = FLOOR / pixel[0], shape[1] / max(round(width / rng.uniform(1.9, 2.7)), 1)
        own = own._replace(
            rows=phases(shape[0], np.array([shape[0] - 0.55 * floor]), floor),
            columns=phases(shape[1], np.array([bay / 2]), bay),
        )
    return resize_nearest(model([own], [model.random_style(rng)])[0], *sketch.mask.shape)
