"""Many buildings as one mesh: charts packed into pages, with normal maps and materials by label."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt8

from urbanjax.detail.relief import Chart, Relief
from urbanjax.detail.work import Glazing
from urbanjax.geometry import charts
from urbanjax.geometry.mesh import Material, Mesh
from urbanjax.geometry.topology import row_labels
from urbanjax.pixels import to_uint8
from urbanjax.views.conditioning import Picture

_PAGE, _PADDING = 2048, 2
_GLASS_ROUGHNESS, _FRAME_ROUGHNESS = 25, 150  # Of 255.


class Finish(NamedTuple):
    """`bump` scales the normal map; 0 leaves it out."""

    roughness: float
    metallic: float = 0.0
    bump: float = 0.0


FINISHES = {
    "wall": Finish(0.92, bump=0.6),
    "roof": Finish(0.75, bump=1.0),
    "trim": Finish(0.7),
    "plain": Finish(0.92),
    "metal": Finish(0.45, 0.8),
    "glass": Finish(0.1),
    "window": Finish(1.0),  # These three have a map, in which panes are glossy.
    "door": Finish(1.0),
    "shop": Finish(1.0),
}


def normal_map(picture: Picture) -> Picture:
    """Tangent-space normals with the intensity as height, in glTF's convention (y up)."""
    height = np.pad(picture[..., 1], 1, "edge").astype(np.int16)
    across, up = height[1:-1, :-2] - height[1:-1, 2:], height[2:, 1:-1] - height[:-2, 1:-1]
    slopes = np.stack(np.meshgrid(*[np.arange(-127, 129) / 127] * 2, indexing="ij"), axis=-1)
    normals = np.dstack([slopes, np.ones((256, 256))])
    table = to_uint8(normals / np.linalg.norm(normals, axis=-1, keepdims=True))
    index = (across.clip(-127, 127) + 127).astype(np.uint16) * 256 + (up.clip(-127, 127) + 127)
    return table.astype(np.uint8).reshape(-1, 3).take(index, axis=0)


def assemble(reliefs: Sequence[Relief], like: Mesh) -> Mesh:
    """One object for each building, about the origin and in the CRS of `like`."""
    used = {id(chart): chart for relief in reliefs for _, _, chart, _ in relief.parts}
    pages: list[tuple[Picture, Picture | None]] = []
    places: dict[int, tuple[int, np.ndarray, np.ndarray]] = {}
    for glazed in (False, True):
        own = [chart for chart in used.values() if isinstance(chart, Glazing) == glazed]
        if own:
            places |= _pack(own, pages)
    normals: dict[int, Picture] = {}
    materials: dict[tuple[int, str], int] = {}
    corners, uvs, tags = [], [], []
    for number, relief in enumerate(reliefs):
        for triangles, uv, chart, label in relief.parts:
            page, offset, scale = places[id(chart)]
            corners.append(triangles + (relief.origin - like.origin).astype(np.float32))
            uvs.append(offset + uv * scale)
            tags.append((materials.setdefault((page, label), len(materials)), number))

    def material(page: int, label: str) -> Material:
        (texture, gloss), finish = pages[page], FINISHES[label]
        if finish.bump and page not in normals:
            normals[page] = normal_map(texture)
        bumps = normals[page] if finish.bump else None
        return Material(
            f"{label}_{page}", (255,) * 3, texture, *finish, bumps, gloss, grainy=gloss is None
        )

    face_material, face_object = np.repeat(tags, [len(c) for c in corners], axis=0).T
    points = np.concatenate(corners).reshape(-1, 3)
    # Corners at one place become one vertex, so that a building is one connected part.
    keys = np.column_stack([points.view(np.int32), np.repeat(face_object, 3)])
    vertex = row_labels(keys)
    vertices = np.empty((vertex.max() + 1, 3), np.float32)
    vertices[vertex] = points
    return Mesh(
        vertices,
        vertex.reshape(-1, 3).astype(np.int32),
        like.origin,
        face_material.astype(np.int32),
        face_object.astype(np.int32),
        tuple(material(*key) for key in materials),
        tuple(relief.name for relief in reliefs),
        np.concatenate(uvs).astype(np.float32),
        crs=like.crs,
        records=like.records,
    )


def _pack(
    own: list[Chart], pages: list[tuple[Picture, Picture | None]]
) -> dict[int, tuple[int, np.ndarray, np.ndarray]]:
    """Adds pages, and gives each chart's page, and the offset and scale of its UVs."""
    pictures = [chart.picture if isinstance(chart, Glazing) else chart for chart in own]
    sizes = np.array([picture.shape[1::-1] for picture in pictures])
    page, offsets, shapes = charts.pack(sizes + 2 * _PADDING, _PAGE)
    first, places = len(pages), {}
    for shape in shapes:
        gloss = np.full((*shape, 3), _FRAME_ROUGHNESS, np.uint8)
        pages.append((np.full_like(gloss, 110), gloss if isinstance(own[0], Glazing) else None))
    for chart, picture, size, index, offset in zip(
        own, pictures, sizes, page, offsets, strict=True
    ):
        texture, rough = pages[first + index]
        _paste(texture, picture, offset)
        if rough is not None and isinstance(chart, Glazing):
            _paste(
                rough, np.where(chart.glass[..., None], _GLASS_ROUGHNESS, _FRAME_ROUGHNESS), offset
            )
        extent = np.array(shapes[index][::-1])
        places[id(chart)] = first + index, (offset + _PADDING) / extent, size / extent
    return places


def _paste(page: UInt8[np.ndarray, "h w 3"], picture: np.ndarray, offset: np.ndarray) -> None:
    (x, y), (height, width) = offset, picture.shape[:2]
    rows, columns = (np.arange(-_PADDING, n + _PADDING).clip(0, n - 1) for n in (height, width))
    page[y : y + len(rows), x : x + len(columns)] = picture.take(rows, 0).take(columns, 1)
