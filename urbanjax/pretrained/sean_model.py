"""A trained SEAN: facades from label maps, in the style of a labelled photo."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt8
from scipy import ndimage

from urbanjax.io.images import resize
from urbanjax.nets.sean import NOISE_CHANNELS, SeanGenerator
from urbanjax.nets.spread import spread
from urbanjax.pixels import to_signed, to_uint8
from urbanjax.pretrained.base import TrainedModel, module_fields
from urbanjax.progress import track
from urbanjax.urban import labels as layout
from urbanjax.urban.labels import GUIDE_CHANNELS, Labels, Palette, resize_nearest

Picture = UInt8[np.ndarray, "h w 3"]
_BORDER = 16  # Mirrored pixels around a label map, or zero padding would show as a frame.


class Style(NamedTuple):
    """What a model keeps of a photo."""

    codes: Float[Array, "1 k s"] | None
    templates: Float[np.ndarray, "k bins bins 4"]
    residuals: Float[np.ndarray, "k 5"]  # Of the photo about its templates; see `_statistics`.


@dataclasses.dataclass(frozen=True, eq=False)
class SeanModel(TrainedModel):
    """In training, a facade was about `size` pixels a side, and `style_size` for the encoder.

    `params` holds Flax's collections: `params`, and any `batch_stats`. `rows` says whether it
    learned to fill holes from a guide that `urban.labels.along_rows` corrected.
    """

    architecture = "sean_generator"
    purpose = "paints facades"
    recipe = "sean"

    generator: SeanGenerator
    params: Any = dataclasses.field(repr=False)
    palette: Palette
    size: int
    style_size: int
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)
    rows: bool = False

    @classmethod
    def from_generator(
        cls,
        generator: SeanGenerator,
        params: Any,
        palette: Palette,
        size: int,
        style_size: int,
        rows: bool = False,
    ) -> "SeanModel":
        params = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), params)
        generator = generator.clone(dtype=jnp.float32, widths=tuple(generator.widths))
        return cls(generator, params, palette, size, style_size, rows=rows)

    def describe(self) -> dict[str, Any]:
        return {
            "generator": module_fields(self.generator),
            "palette": dataclasses.asdict(self.palette),
            "facades": {"size": self.size, "style_size": self.style_size, "rows": self.rows},
        }

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "SeanModel":
        ids, names, colours = (description["palette"][key] for key in ("ids", "names", "colours"))
        palette = Palette(tuple(ids), tuple(names), tuple(map(tuple, colours)))
        generator = SeanGenerator(**description["generator"])
        return cls.from_generator(generator, params, palette, **description["facades"])

    def initial_params(self) -> Any:
        shape = (1, *[4 * self.generator.cell] * 2)
        labels = jnp.zeros(shape, int)
        image, guide, noise = (jnp.zeros((*shape, c)) for c in (3, GUIDE_CHANNELS, NOISE_CHANNELS))
        batch = {"labels": labels, "guide": guide, "style_image": image, "style_labels": labels}
        return self.generator.init(jax.random.key(0), batch, noise)

    def style(self, image: Picture, labels: Labels, known: np.ndarray | None = None) -> Style:
        """The look of each class of a photo at the model's scale, from its `known` pixels."""
        indices = self.palette.indices(labels)
        shown = indices if known is None else np.where(known, indices, -1)
        side = self.style_size
        small = to_signed(resize(image, side, side))
        codes = _encode(self.generator, self.params, small, resize_nearest(shown, side, side))
        distances, pixels = layout.edge_distances(indices), to_signed(image)
        templates = layout.class_templates(pixels, shown, distances, len(self.palette))
        residual = pixels - layout.guide(indices, distances, templates)[..., :3]
        return Style(codes, templates, _statistics(residual, shown, len(self.palette)))

    def __call__(
        self,
        labels: Labels,
        style: Style,
        seed: int = 0,
        match: bool = True,
        around: tuple[Picture, np.ndarray] | None = None,
    ) -> Picture:
        """Paints a label map of any size, pixel for pixel, in overlapping tiles of one shape.

        With `match`, a guided network's classes get the style's mean colours. `around` is a
        photo of this very layout, and where it is known; a model with `rows` continues it.
        """
        height, width = labels.shape
        tile = -(-(self.size + 2 * _BORDER) // self.generator.cell) * self.generator.cell
        indices = self.palette.indices(labels)
        distances = layout.edge_distances(indices)
        guide = layout.guide(indices, distances, style.templates)
        if around and self.rows:
            photo, known = to_signed(around[0]), around[1]
            guide = layout.along_rows(guide, photo, indices, known, distances)
            # What the rows explain is no longer for the network to add.
            left = photo - guide[..., :3], np.where(known, indices, -1)
            style = style._replace(residuals=_statistics(*left, len(self.palette)))
        margins = [(_BORDER, max(_BORDER, tile - side - _BORDER)) for side in labels.shape]
        indices = np.pad(indices, margins, "symmetric")
        guide = np.pad(guide, [*margins, (0, 0)], "symmetric")
        noise = np.random.default_rng(seed).standard_normal(
            (*indices.shape, NOISE_CHANNELS), np.float32
        )
        ramp = np.minimum(np.arange(tile) + 1, np.arange(tile, 0, -1)).clip(max=tile // 4) ** 2
        weight = np.outer(ramp, ramp)[..., None].astype(np.float32)
        total = np.zeros((*indices.shape, 4), np.float32)
        tops, lefts = (
            [*range(0, side - tile, tile * 3 // 4), side - tile] for side in indices.shape
        )
        places = [np.s_[top : top + tile, left : left + tile] for top in tops for left in lefts]
        calls = ((indices[at], guide[at], style.codes, noise[at]) for at in places)
        pictures = spread(_decode, (self.generator,), self.params, calls)
        for at, picture in zip(track(places, "Painting"), pictures, strict=True):
            total[at][..., :3] += weight * picture
            total[at][..., 3:] += weight
        total = total[_BORDER:, _BORDER:][:height, :width]
        mean = total[..., :3] / total[..., 3:]
        if self.generator.guided and match:
            own = np.s_[_BORDER : _BORDER + height, _BORDER : _BORDER + width]
            base = guide[own][..., :3]
            mean = base + _matched(mean - base, indices[own], style.residuals)
        return to_uint8(mean)


def _statistics(
    residual: Float[np.ndarray, "h w 3"], indices: Labels, classes: int
) -> Float[np.ndarray, "classes 5"]:
    """Each class's mean colour, its deviation from that, and its number of pixels."""
    bins, flat = indices.ravel() + 1, residual.reshape(-1, 3)
    counts = np.bincount(bins, minlength=classes + 1)[1:]
    sums = [np.bincount(bins, v, classes + 1)[1:] for v in (*flat.T, np.square(flat).mean(axis=1))]
    *mean, square = np.array(sums) / np.maximum(counts, 1)
    deviation = np.sqrt(np.maximum(square - np.square(mean).mean(axis=0), 1e-8))
    return np.stack([*mean, deviation, counts], axis=1)


def _matched(
    residual: Float[np.ndarray, "h w 3"], indices: Labels, wanted: Float[np.ndarray, "k 5"]
) -> Float[np.ndarray, "h w 3"]:
    """Gives each class the style's mean colour, and no more variation than the style has.

    A small network pulls an unusual style towards the photos that it knows.
    """
    found, shown = _statistics(residual, indices, len(wanted)), wanted[:, 4:] > 20
    gain = np.where(shown, np.minimum(wanted[:, 3:4] / found[:, 3:4], 1), 1)
    shift = np.where(shown, wanted[:, :3] - gain * found[:, :3], 0)
    maps = ndimage.gaussian_filter(np.hstack([gain, shift])[indices], (0.7, 0.7, 0))
    return maps[..., :1] * residual + maps[..., 1:]


@functools.partial(jax.jit, static_argnums=0)
def _encode(generator: SeanGenerator, params: Any, image: Array, labels: Array) -> Any:
    return generator.apply(params, image[None], labels[None], method=SeanGenerator.encode)


@functools.partial(jax.jit, static_argnums=0)
def _decode(
    generator: SeanGenerator, params: Any, labels: Array, guide: Array, codes: Any, noise: Array
) -> Array:
    inputs = labels[None], guide[None], codes, noise[None]
    pictures: Any = generator.apply(params, *inputs, method=SeanGenerator.decode)
    return pictures[0]
