"""The repair of a mesh: wall by wall, the textured ones of a building before its bare ones."""

import collections
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from urbanjax.data.label_files import UNKNOWN
from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh, MeshLike, as_mesh
from urbanjax.io.meshes.textures import came_lossy
from urbanjax.pretrained.sean_model import Picture
from urbanjax.progress import Stopwatch, log, track
from urbanjax.repair.facade import Facade, Repaired, make_facade, repair_picture
from urbanjax.repair.rims import LOSSY_RIM
from urbanjax.repair.settings import Settings
from urbanjax.repair.tiling import tile_wall
from urbanjax.repair.wall_files import Sheet, WallFolders, describe, wall_sheets
from urbanjax.repair.write_back import Editor
from urbanjax.solvers.filling import holes
from urbanjax.solvers.filling.completion import complete_labels
from urbanjax.solvers.filling.holes import Mask
from urbanjax.urban.labels import Labels
from urbanjax.urban.walls import rectify

_LEAST_KNOWN = 0.05  # A wall with a smaller share of texture left counts as bare.
_EXAMPLES = 8


class RepairedMesh(NamedTuple):
    """`examples` are the largest repaired walls, before and after; `focus` is their building."""

    mesh: Mesh
    report: dict[str, Any]
    examples: list[tuple[Picture, Picture]]
    focus: Int[np.ndarray, " f"]


class _Donor(NamedTuple):
    """What a bare wall can take its look from. `metres` is None for a picture without a scale."""

    name: str
    facade: Facade
    usable: Mask
    metres: Float[np.ndarray, "2"] | None


def repair_mesh(
    mesh: MeshLike,
    folders: WallFolders,
    key: PRNGKeyArray,
    settings: Settings,
    style: Facade | None = None,
) -> RepairedMesh:
    """Inpaints the holes of walls, and textures bare walls like their building's others.

    Args:
        mesh: A `Mesh`, or a trimesh mesh or scene, in metres with Z up.
        folders: Where the walls' masks and labels are, as `export_walls` laid them out.
        key: Varies the search for labels, and the network's grain and quilting.
        settings: The method, and what it needs.
        style: Serves the buildings that have no textured wall. Without it they stay as they are.
    """
    mesh, watch = as_mesh(mesh), Stopwatch()
    with watch("walls"):
        sheets = wall_sheets(mesh)
    if not sheets:
        raise InputError("the mesh has no upright walls; check --up, and that it is in metres")
    folders.check(sheets)
    buildings = collections.defaultdict(list)
    for number, sheet in enumerate(sheets):
        buildings[sheet.wall.building].append((number, sheet))
    spare = []
    if style:
        spare = [_Donor("style", style, np.ones(style.image.shape[:2], bool), None)]
    editor, rows = Editor(mesh), []
    examples: list[tuple[Picture, Picture, int]] = []
    donors: list[_Donor] = []
    bare: list[tuple[Any, ...]] = []

    def keep(sheet: Sheet, before: Picture, made: Repaired, hole: Mask, inside: Mask) -> None:
        with watch("write"):
            in_place = editor.write(sheet.wall, sheet.name, made.image, hole, inside)
        how = {name: value for name, value in made.report.items() if name != "seconds"}
        rows.append(describe(mesh, sheet) | how | {"in_place": in_place})
        examples.append((before, made.image * inside[..., None], sheet.wall.faces[0]))
        examples.sort(key=lambda pair: -pair[0].size)
        del examples[_EXAMPLES:]

    left = 0
    for number, sheet in track([item for group in buildings.values() for item in group], "Walls"):
        wall_key, group = jax.random.fold_in(key, number), buildings[sheet.wall.building]
        if not (style or any(other.textured for _, other in group)):
            left += 1
            continue
        with watch("walls"):
            image, inside, textured = rectify(mesh, sheet.wall, sheet.shape)
            masked, labels = folders.read(sheet, settings.palette, image)
        hole = inside & (masked | ~textured)
        if (inside & ~hole).sum() <= _LEAST_KNOWN * inside.sum():
            bare.append((sheet, image, labels, hole, inside, wall_key))
        else:
            made = Repaired(image, labels, {})
            if hole.any():
                with watch("fill"):
                    facade = Facade(image, labels, _metres(sheet))
                    made = _fill(facade, hole, inside, _rim(mesh, sheet), wall_key, settings)
                keep(sheet, image, made, hole, inside)
            donors.append(
                _Donor(sheet.name, Facade(*made[:2], _metres(sheet)), inside, sheet.wall.size)
            )
        if sheet is group[-1][1]:
            for other, image, labels, hole, inside, wall_key in bare if donors or spare else ():
                with watch("fill"):
                    guessed = labels is None and settings.method != "patches" and settings.labeller
                    labels = guessed.wall(mesh, other.wall, other.shape) if guessed else labels
                    made = _invent(other, labels, donors or spare, wall_key, settings)
                    made.report["model_labelled"] = bool(guessed)
                keep(other, image, made, hole, inside)
            left += 0 if donors or spare else len(bare)
            donors, bare = [], []
    if left:
        log.warning(
            "%d walls stay as they are, as their buildings have no texture; give --style", left
        )
    report = {
        "walls": len(sheets),
        "walls_repaired": len(rows),
        "walls_without_a_style": left,
        "walls_without_labels": sum(not row["labelled"] for row in rows),
        "seconds": watch.seconds,
        "repairs": rows,
    }
    shown = mesh.face_object[[face for *_, face in examples[:1]]] if examples else mesh.face_object
    focus = np.flatnonzero(np.isin(mesh.face_object, shown))
    return RepairedMesh(editor.result(), report, [example[:2] for example in examples], focus)


def _metres(sheet: Sheet) -> tuple[float, float]:
    return sheet.wall.size[1], sheet.wall.size[0]


def _rim(mesh: Mesh, sheet: Sheet) -> float:
    """A wall's picture has about the resolution of its texture, and so the same rim."""
    used = np.unique(mesh.face_material[sheet.wall.faces])
    return LOSSY_RIM * any(came_lossy(mesh.materials[index].texture) for index in used)


def _fill(
    facade: Facade, hole: Mask, inside: Mask, rim: float, key: PRNGKeyArray, settings: Settings
) -> Repaired:
    # Other walls may have labels, so this is no error.
    if facade.labels is None and not settings.labeller:
        method = None if settings.method is None else "patches"
        settings = Settings(method, palette=settings.palette, mender=settings.mender)
    return repair_picture(facade, hole, key, settings, usable=inside, rim=rim)


def _invent(
    sheet: Sheet, labels: Labels | None, donors: list[_Donor], key: PRNGKeyArray, settings: Settings
) -> Repaired:
    """A whole wall: from the network if it has labels, and else tiled from a donor."""
    painted = labels is not None and settings.method != "patches"

    def merit(donor: _Donor) -> tuple[bool, float]:
        """Large, about as high, and with something to show: party walls are often flat grey."""
        width, height = sheet.wall.size if donor.metres is None else donor.metres
        fit = min(height / sheet.wall.size[1], 1) * min(sheet.wall.size[1] / height, 1) ** 0.25
        contrast = min(donor.facade.image[donor.usable].std(axis=0).mean(), 25) + 1
        score = min(width, 15) * donor.usable.mean() * fit * contrast
        return painted and donor.facade.labels is not None, score

    donor = max(donors, key=merit)
    if labels is not None and painted:
        labels = complete_labels(
            labels, labels == UNKNOWN, key, settings.palette, repeats=settings.repeats
        )
        image = holes.spread(donor.facade.image.astype(np.float32), donor.usable).astype(np.uint8)
        made = make_facade(labels, donor.facade._replace(image=image), key, settings, donor.usable)
    else:
        old, new = np.array(donor.usable.shape), np.array(sheet.shape)
        # A picture without a scale is taken to be as high as the wall.
        metres = old * sheet.wall.size[1] / old[0] if donor.metres is None else donor.metres[::-1]
        zoom = metres / old * new / sheet.wall.size[::-1]
        image = tile_wall(donor.facade.image, donor.usable, tuple(zoom), sheet.shape)
        made = Repaired(image, None, {"method": "tiling", "labelled": False})
    return made._replace(report=made.report | {"style_from": donor.name})
