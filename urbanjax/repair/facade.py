"""The inpainting of one rectified picture: Fig. 2's two inference paths."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from urbanjax.errors import InputError
from urbanjax.io.images import as_rgb
from urbanjax.pretrained.sean_model import Picture
from urbanjax.progress import Stopwatch
from urbanjax.repair.mending import mend, shipped_mender
from urbanjax.repair.rims import find_rim
from urbanjax.repair.settings import Settings
from urbanjax.repair.synthesis import paint, shipped_model
from urbanjax.solvers.filling import holes
from urbanjax.solvers.filling.completion import complete_labels
from urbanjax.solvers.filling.holes import Mask
from urbanjax.solvers.filling.patches import fill_with_patches, search_patches
from urbanjax.urban.labels import Labels, Palette, check_size


class Facade(NamedTuple):
    """A rectified picture, with its labels and its height and width in metres where known."""

    image: Picture
    labels: Labels | None = None
    metres: tuple[float, float] | None = None


class Repaired(NamedTuple):
    """The picture, its completed labels, and how they were made."""

    image: Picture
    labels: Labels | None
    report: dict[str, Any]


def repair_facade(
    image: Picture, labels: Labels | None, hole: Mask, key: PRNGKeyArray, **settings: Any
) -> Picture:
    """`image` with the `hole` inpainted, and every other pixel as it was.

    Args:
        image: A rectified photo of a facade. It is not read within the hole.
        labels: Its CMP class ids, or None. They are not read within the hole either.
        hole: True where the picture is to be replaced.
        key: Decides all that is random.
        **settings: Fields of `Settings`, such as `method="network"`.
    """
    return repair_picture(Facade(image, labels), hole, key, Settings(**settings)).image


def repair_picture(
    facade: Facade,
    hole: Mask,
    key: PRNGKeyArray,
    settings: Settings,
    style: Facade | None = None,
    usable: Mask | None = None,
    rim: float = 0.0,
) -> Repaired:
    """Inpaints the hole of a facade, and reports how.

    Args:
        facade: The picture, and its labels if there are any.
        hole: True on the pixels to replace. No other pixel changes.
        key: Varies the search for labels, and the network's grain and quilting.
        settings: The method, and what it needs.
        style: Another facade, whose look the network gives to the hole.
        usable: The pixels that may be read; by default all outside the hole.
        rim: Pixels around the hole that are never trusted, as in a JPEG. A wider rim is found by
            its tint.
    """
    image, labels, watch = as_rgb(facade.image), facade.labels, Stopwatch()
    hole = holes.checked(hole, image.shape, "the photo")
    known = ~hole if usable is None else ~hole & usable
    method = settings.method or ("network" if style else "patches")
    if method == "patches" and style:
        raise InputError("a style needs the network; leave out --method patches, or --style")
    if guessed := labels is None and settings.labeller is not None:
        assert settings.labeller
        with watch("labels"):
            # The labeller learned from whole photos, and misreads the wall around a blank.
            whole = image if known.all() else fill_with_patches(image, ~known)
            labels = np.where(known, settings.labeller.photo(whole, facade.metres, None), -1)
    if labels is None and method == "network":
        raise InputError("the network paints from labels; give --labels, or use --method patches")
    if labels is not None:
        labels = np.asarray(labels)
        check_size("the labels", labels.shape, image.shape)
        with watch("labels"):
            unknown = ~known
            if settings.keep_labels:
                unknown &= ~np.isin(labels, settings.palette.ids)
            labels = complete_labels(
                labels, unknown, key, settings.palette, repeats=settings.repeats
            )
    report = {"method": method, "labelled": labels is not None, "hole_pixels": int(hole.sum())}
    # The mender learned to doubt the labels in a hole, so it would override those that were drawn.
    mended = method == "patches" and not (settings.method or settings.keep_labels)
    report |= {"model_labelled": guessed, "mended": mended}
    with watch("fill"):
        # The rim is inpainted with the hole, and then given its own pixels back.
        wider = hole | find_rim(image, hole, known, rim) if settings.join else hole
        known = known & ~wider
        if not hole.any():
            filled = image.copy()
        elif method == "patches":
            patched = search_patches(image, wider, labels, usable, settings.keep_labels)
            filled = patched.image
            if mended:
                filled = mend(settings.mender or shipped_mender(), patched, wider, labels, usable)
        else:
            assert labels is not None
            # The encoder's convolutions reach into the hole, so it must hold something harmless.
            plain = holes.spread(image.astype(np.float32), known).round().astype(np.uint8)
            own = Facade(plain, labels)
            made = make_facade(labels, style or own, key, settings, None if style else known)
            report |= made.report
            filled = made.image
            if settings.join:
                filled = _composite(image, filled, wider, known, match_light=style is None)
        filled = np.where(hole[..., None], filled, image)
    report["rim_pixels"] = int(wider.sum() - hole.sum())
    return Repaired(filled, labels, report | {"seconds": watch.seconds})


def make_facade(
    labels: Labels, style: Facade, key: PRNGKeyArray, settings: Settings, known: Mask | None = None
) -> Repaired:
    """A whole facade from the network. A style with no labels at all gives only its colours.

    Args:
        labels: The layout to paint, as class ids of `settings.palette`.
        style: The facade whose look to take.
        key: Varies the network's grain and the quilting.
        settings: The model, the palette, and when to quilt.
        known: The pixels of the style that may be read. By default all.
    """
    model, watch = settings.model or shipped_model(), Stopwatch()
    origin = "guessed from tones" if style.labels is None else "given"
    if style.labels is None and settings.labeller:
        origin = "model-labelled"
        style = style._replace(labels=settings.labeller.photo(style.image, style.metres, known))
    if style.labels is None:
        style_labels = _labels_by_tone(style.image, model.palette)
    else:
        known = np.isin(style.labels, settings.palette.ids) & (True if known is None else known)
        style_labels = _translated(style.labels, settings.palette, model.palette)
    seed = int(jax.random.randint(key, (), 0, 2**30))
    layout = _translated(labels, settings.palette, model.palette)
    with watch("fill"):
        options = settings.quilt_threshold, settings.match_colours, settings.quilt_from_style
        made = paint(model, layout, style.image, style_labels, known, seed, *options, settings.rows)
    report = {
        "method": "network",
        "labelled": True,
        "style_labels": origin,
        "wall_error": made.wall_error,
        "wall_quilted": made.quilted,
        "seconds": watch.seconds,
    }
    return Repaired(made.image, labels, report)


def _composite(
    image: Picture, made: Picture, hole: Mask, known: Mask, match_light: bool
) -> Picture:
    box, scale = holes.bounding_box(hole, 3), max(1.0, np.sqrt(hole.size) / 256)
    piece = made[box].astype(np.float32)
    piece = holes.joined(piece, image[box], known[box], scale, 0.0 if match_light else 0.5)
    filled = image.copy()
    filled[box][hole[box]] = piece[hole[box]].round().clip(0, 255)
    return filled


def _translated(labels: Labels, theirs: Palette, ours: Palette) -> Labels:
    """Ids of the model's classes of the same names; -1 stays."""
    if theirs == ours:
        return labels
    by_name = {name.lower(): id_ for name, id_ in zip(ours.names, ours.ids, strict=True)}
    if ours.wall is not None:
        by_name |= {"wall": ours.wall, "facade": ours.wall}
    table = np.array([*(by_name.get(name.lower(), -2) for name in theirs.names), -1])
    indices = theirs.indices(labels)
    if len(foreign := indices[table[indices] == -2]):
        raise InputError(
            f"the model has no class {theirs.names[foreign[0]]!r}, only {', '.join(ours.names)}; "
            "rename it in the palette, name it in --occluders, or train a model on your classes"
        )
    return table[indices]


def _labels_by_tone(image: Picture, palette: Palette) -> Labels:
    """A crude stand-in for labels: what is near the usual tone is wall, and the dark is window."""
    tone = image.mean(axis=-1)
    ratio = (tone + 1) / (np.median(tone) + 1)
    window = dict(zip(palette.names, palette.ids, strict=True)).get("window", -1)
    wall = palette.ids[0] if palette.wall is None else palette.wall
    return np.select([ratio < 0.55, np.abs(ratio - 1) < 0.3], [window, wall], -1)
