"""The atlas of a painted city, made a few pages at a time, so that its memory stays the same."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from urbanjax.geometry.atlas import Atlas, from_uvs, unwrap
from urbanjax.geometry.mesh import Mesh, concatenate
from urbanjax.geometry.rays import RayCaster
from urbanjax.pixels import to_levels
from urbanjax.pretrained import PainterModel
from urbanjax.pretrained.grains import grain
from urbanjax.progress import Stopwatch, track
from urbanjax.texture import underpainting
from urbanjax.texture.brickwork import Brickwork
from urbanjax.texture.canvas import Canvas
from urbanjax.texture.route import Route
from urbanjax.texture.settings import Settings
from urbanjax.views.surfaces import ID, Spots

FINEST = 0.033  # Metres: three texels to a course of bricks.
_COARSE, _HIDDEN = 0.06, 0.5  # The least texels away from the route, and of what nobody sees.
_BUDGET, _PART = 30e6, 2e6  # Texels along the route, and of one part of the atlas.
_NEAR = 14.0  # Metres from which a viewpoint must see a face for it to get fine texels.
_SHARP, _BLURRED = 14.0, 22.0  # A view's costs between which it gives way to the underpainting.
_BARE = 160
_ROOFS = [ID["roof"], ID["flat roof"]]
_LEVEL = [*_ROOFS, *(ID[name] for name in ("road", "pavement", "water", "grass"))]
_GRAINS = {
    "roof": "tiles",
    "flat roof": "asphalt",
    "road": "setts",
    "pavement": "slabs",
    "grass": "grass",
    "foliage": "grass",
}


class Part(NamedTuple):
    """Faces that share some pages. They get flat colours unless they can be `seen`."""

    faces: Int[np.ndarray, " n"]
    texel: float
    seen: bool = True


class Pages(NamedTuple):
    """`texels` counts them by what painted them, and `texel` is the finest one's metres."""

    mesh: Mesh
    texels: collections.Counter[str]
    texel: float


def paint_pages(
    mesh: Mesh,
    walls: Int[np.ndarray, " f"],
    route: Route,
    above: PainterModel,
    bricks: Brickwork | None,
    settings: Settings,
    watch: Stopwatch,
) -> Pages:
    """`mesh` holds the first faces of the route's scene. Those of one of `walls` stay together."""
    with watch("atlas"):
        parts = list(_parts(mesh, walls, route, settings))
    meshes, texels, pages = [], collections.Counter[str](), 0
    for part in track(parts, "Pages"):
        with watch("atlas"):
            own = mesh if settings.keep_uvs else mesh.select(part.faces)
            size = part.texel
            atlas = (
                from_uvs(own, size) if settings.keep_uvs else unwrap(own, size, settings.page_size)
            )
        pictures = _pictures(atlas, part, route, above, bricks, settings, watch, texels)
        painted = atlas.textured(pictures)
        materials = (
            dataclasses.replace(material, name=f"page_{number}", grainy=True)
            for number, material in enumerate(painted.materials, pages)
        )
        meshes.append(painted.replace(materials=tuple(materials)))
        pages += len(painted.materials)
    return Pages(concatenate(meshes), texels, min(part.texel for part in parts))


def _parts(
    mesh: Mesh, walls: Int[np.ndarray, " f"], route: Route, settings: Settings
) -> Iterator[Part]:
    count, areas = len(mesh.faces), mesh.areas
    if settings.keep_uvs:
        yield Part(
            np.arange(count), settings.texel_size or max(0.08, (areas.sum() / _BUDGET) ** 0.5)
        )
        return
    unit = np.unique(np.where(walls >= 0, walls, -1 - np.arange(count)), return_inverse=True)[1]
    nearest = route.nearest[:count]
    near = np.bincount(unit, nearest < _NEAR)[unit] > 0
    seen = np.bincount(unit, np.isfinite(nearest) | _sees_sky(mesh, route.caster))[unit] > 0
    sums = [np.bincount(unit, values) for values in mesh.triangles.mean(axis=1).T[:2]]
    places = (np.stack(sums, axis=1) / np.bincount(unit)[:, None])[unit]
    fine = settings.texel_size or max(FINEST, (areas[near].sum() / _BUDGET) ** 0.5)
    coarse = settings.texel_size or max(
        _COARSE, fine, (1.5 * areas[seen & ~near].sum() / _BUDGET) ** 0.5
    )
    hidden = max(_HIDDEN, coarse)
    for chosen, texel in ((near, fine), (seen & ~near, coarse), (~seen, hidden)):
        for faces in _halved(np.flatnonzero(chosen), places, areas / texel**2):
            yield Part(faces, float(texel), bool(seen[faces[0]]))


def _halved(
    faces: Int[np.ndarray, " n"], places: Float[np.ndarray, "f 2"], texels: Float[np.ndarray, " f"]
) -> Iterator[Int[np.ndarray, " k"]]:
    """Cuts across the longer side until each part is small, so that it meets few viewpoints."""
    if len(faces):
        along = places[faces, np.ptp(places[faces], axis=0).argmax()]
        first = along < np.average(along, weights=texels[faces] + 1e-9)
        if texels[faces].sum() <= _PART or first.all() or not first.any():
            yield faces
        else:
            for half in (faces[first], faces[~first]):
                yield from _halved(half, places, texels)


def _sees_sky(mesh: Mesh, caster: RayCaster) -> Bool[np.ndarray, " f"]:
    """From near any corner or the middle, on either side, upwards or at a slant."""
    found, up = np.zeros(len(mesh.faces), bool), np.array([0, 0, 1], np.float32)
    for weights in (np.full(3, 1 / 3), *(0.85 * np.eye(3) + 0.05)):
        for side, lean in ((1, 0.1), (-1, 0.1), (1, 0.9), (-1, 0.9)):
            todo = np.flatnonzero(~found)
            normal = side * mesh.normals[todo]
            start = np.einsum("k,nkc->nc", weights, mesh.triangles[todo]) + 0.03 * normal
            direction = up + lean * normal
            direction /= np.linalg.norm(direction, axis=1, keepdims=True)
            found[todo] = ~caster.blocked(start, direction) if len(todo) else False
    return found


def _pictures(
    atlas: Atlas,
    part: Part,
    route: Route,
    above: PainterModel,
    bricks: Brickwork | None,
    settings: Settings,
    watch: Stopwatch,
    texels: collections.Counter[str],
) -> list[np.ndarray]:
    with watch("atlas"):
        index, position = atlas.texels.index, atlas.texels.position
        face = part.faces[atlas.texels.face]
        spots = route.surfaces.at(face, position)
        cuts = np.searchsorted(index, atlas.page_starts)
        sources = [
            atlas.page_picture(page, index[a:b], np.arange(a, b, dtype=np.int32))
            for page, (a, b) in enumerate(itertools.pairwise(cuts))
        ]
    flat = to_levels(route.colours[spots.surface, spots.owner])
    colours = flat if settings.fill else np.full_like(flat, _BARE)
    if not (part.seen and len(face)):
        texels["hidden"] += len(face)
        return [
            _bytes(colours)[source] if len(face) else np.dstack([source] * 3).astype("u1")
            for source in sources
        ]
    with watch("propagate"):
        street, share = _projected(atlas, route, settings)
        share *= ~np.isin(spots.surface, _ROOFS) | (not settings.fill)
    with watch("fill"):
        level = np.isin(spots.surface, _LEVEL) & (np.abs(route.caster.mesh.normals[face, 2]) > 0.3)
        walls, plans = ((share < 1) & (level == which) & settings.fill for which in (False, True))
        if plans.any():
            colours[plans] += underpainting.from_above(route, above, position[plans])
        for page, (source, a, b) in enumerate(zip(sources, cuts, cuts[1:], strict=False)):
            if len(own := a + np.flatnonzero(walls[a:b])):
                rng = np.random.default_rng([settings.seed % 2**32, part.faces[0], page])
                picture = underpainting.on_page(
                    route, source, spots, position, walls, part.texel, rng
                )
                colours[own] = picture.reshape(-1, 3)[index[own] - atlas.page_starts[page]]
    with watch("bake"):
        colours += share[:, None] * (street - colours)
        if settings.grain:
            colours *= _grain(route, bricks, face, position, spots, part.texel)
        rest = {"walls": walls, "above": plans} if settings.fill else {"bare": share < 1}
        texels.update(
            {name: round((1 - share[own]).sum(dtype=float)) for name, own in rest.items()}
        )
        texels.update(streets=round(share.sum(dtype=float)))
        finished = _bytes(colours)
        return [finished[source] for source in sources]


def _projected(
    atlas: Atlas, route: Route, settings: Settings
) -> tuple[Float[np.ndarray, "n 3"], Float[np.ndarray, " n"]]:
    """The panoramas' colours, and how much they count: less where they saw a texel poorly."""
    reach = min(settings.reach, _BLURRED) if settings.fill else settings.reach
    canvas = Canvas(
        atlas, dataclasses.replace(settings, reach=reach), scene=route.caster, level_ground=True
    )
    low, high = atlas.mesh.bounds
    gaps = np.linalg.norm(route.centres - route.centres.clip(low, high), axis=1)
    for number in np.flatnonzero(gaps < reach).tolist():
        picture, depth = route.load(number)
        canvas.project(route.cameras[number], picture, depth)
    seen = np.flatnonzero(np.isfinite(canvas.cost))
    colours = np.zeros((len(canvas.cost), 3), np.float32)
    for some in np.array_split(seen, 1 + len(seen) // (1 << 16)):
        colours[some] = canvas.blender.colours(some)
    fade = reach * (1 - _SHARP / _BLURRED) if settings.fill else 1e-6
    return colours, ((reach - canvas.cost) / fade).clip(0, 1)


def _grain(
    route: Route,
    bricks: Brickwork | None,
    face: Int[np.ndarray, " n"],
    position: Float[np.ndarray, "n 3"],
    spots: Spots,
    texel: float,
) -> Float[np.ndarray, "n 3"]:
    factor, mesh = np.ones((len(face), 3), np.float32), route.caster.mesh

    def right_and_up(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (nx, ny, _), (x, y, z) = mesh.normals[face[own]].T, (position[own] + mesh.origin).T
        slope = np.hypot(nx, ny)
        steep, slope = slope > 0.25, np.maximum(slope, 0.25)
        return np.where(steep, (y * nx - x * ny) / slope, x), np.where(steep, z / slope, y)

    for surface, name in _GRAINS.items():
        own = np.flatnonzero(spots.surface == ID[surface])
        factor[own] = grain(name, *right_and_up(own), texel)[:, None]
    if bricks:
        dark = route.colours[ID["wall"]].mean(axis=1) < 0.05  # Pale walls are plaster.
        own = np.flatnonzero((spots.surface == ID["wall"]) & dark[spots.owner])
        factor[own] = bricks(spots.owner[own], *right_and_up(own), texel)
    return factor


def _bytes(colours: Float[np.ndarray, "n 3"]) -> np.ndarray:
    return colours.round().clip(4, 255).astype(np.uint8)
