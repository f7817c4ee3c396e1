"""Bakes an atlas a few pages at a time, so that only the finished pages grow with its size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, UInt8

from urbanjax.align.bake import Baker
from urbanjax.align.devices import release_memory
from urbanjax.geometry.atlas import Atlas, Texels
from urbanjax.geometry.fill import Filler
from urbanjax.geometry.mesh import Mesh
from urbanjax.progress import log, track

_AT_ONCE = 13_000_000  # Texels of pages, at about 120 bytes each.
_SOURCES = 250_000  # Seen texels of each page, from which the unseen ones are filled.


class Baked(NamedTuple):
    """The textured mesh, and whether a view saw each of the atlas's texels and each face."""

    mesh: Mesh
    seen: Bool[np.ndarray, " texels"]
    seen_faces: Bool[np.ndarray, " f"]


def bake_pages(
    atlas: Atlas, baker: Baker, unseen_colour: tuple[int, ...], texel_size: float
) -> Baked:
    """What no view sees gets `unseen_colour`, or if that is empty the colours around it."""
    seen_faces, sources = np.zeros(len(atlas.mesh.faces), bool), []
    pages: list[tuple[np.ndarray, UInt8[np.ndarray, "n 3"], np.ndarray, np.ndarray]] = []
    batches = list(_batches(atlas))
    for number, batch in enumerate(batches, 1):
        if len(batches) > 1:
            log.info("Part %d of %d of the atlas", number, len(batches))
        release_memory()
        texels = [atlas.page_texels(page) for page in batch]
        points = np.concatenate([own.position for own in texels])
        normals = atlas.mesh.normals.take(np.concatenate([own.face for own in texels]), axis=0)
        cuts = np.cumsum([len(own.index) for own in texels])[:-1]
        parts = zip(*(np.split(values, cuts) for values in baker(points, normals)), strict=True)
        for page, own, (colours, seen) in zip(batch, texels, parts, strict=True):
            seen_faces[_faces_seen(atlas, page, own, seen)] = True
            some = np.flatnonzero(seen)[:: 1 + int(seen.sum()) // _SOURCES]
            sources.append((own.position[some], colours[some]))
            pages.append((own.index, colours, seen, own.position[~seen]))
    seen = np.concatenate([page[2] for page in pages])
    filler = None
    if not (unseen_colour or seen.all()) and seen.any():
        points, colours = map(np.concatenate, zip(*sources, strict=True))
        filler = Filler(points, colours, 16 * texel_size)
    textures = []
    for page in track(range(len(pages)), "Pages"):
        index, colours, known, unseen = pages.pop(0)
        colours[~known] = filler(unseen) if filler else unseen_colour or 0
        textures.append(atlas.page_picture(page, index, colours))
    return Baked(atlas.textured(textures), seen, seen_faces)


def _batches(atlas: Atlas) -> Iterator[list[int]]:
    batch: list[int] = []
    for page in range(len(atlas.page_shapes)):
        if batch and atlas.page_starts[page + 1] - atlas.page_starts[batch[0]] > _AT_ONCE:
            yield batch
            batch = []
        batch.append(page)
    yield batch


def _faces_seen(atlas: Atlas, page: int, texels: Texels, seen: np.ndarray) -> np.ndarray:
    """A face too small to own a texel goes by the one under its middle."""
    if not len(seen):
        return np.zeros(0, int)
    faces, (height, width) = np.flatnonzero(atlas.face_page == page), atlas.page_shapes[page]
    x, y = atlas.corners[faces].mean(axis=1).astype(np.int64).T
    under = atlas.page_starts[page] + y.clip(0, height - 1) * width + x.clip(0, width - 1)
    found = np.searchsorted(texels.index, under.astype(np.int32)).clip(max=len(seen) - 1)
    return np.concatenate([faces[seen[found]], np.flatnonzero(np.bincount(texels.face[seen]))])
