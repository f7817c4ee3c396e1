"""Photos of which some parts are labelled by boxes, as `configs/labels/scenes.json` has them.

The file maps each photo's path to lists of (left, top, right, bottom) by class, in shares of the
photo's sides.
"""

from pathlib import Path

import numpy as np

from urbanjax.errors import InputError
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import PathLike
from urbanjax.io.images import load_image
from urbanjax.io.text import read_json
from urbanjax.urban.labels import SCENE, Labels
from urbanjax.views.conditioning import Picture

FORMAT_VERSION = 1


def load_boxed(boxes: PathLike, folder: PathLike) -> list[tuple[Picture, Labels]]:
    """Each photo under `folder` that the file `boxes` names, with indices into `SCENE`, or -1."""
    content, root, found = read_json(Path(boxes)), local_folder(folder), []
    try:
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"{boxes}: was written by a newer urbanjax; upgrade to open it")
        for name, classes in content["pictures"].items():
            photo = load_image(root / name)
            labels = np.full(photo.shape[:2], -1, np.int8)
            for kind, shares in classes.items():
                corners = np.reshape(shares, (-1, 4)).clip(0, 1) * np.tile(labels.shape[::-1], 2)
                for left, top, right, bottom in corners.round().astype(int):
                    labels[top:bottom, left:right] = SCENE.names.index(kind)
            found += [(photo, labels)] if labels.max() >= 0 else []
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        found = []
    if not found:
        raise InputError(
            f"{boxes}: holds no labelled boxes; follow configs/labels/scenes.json, with the "
            f"classes {', '.join(SCENE.names)}"
        )
    return found
