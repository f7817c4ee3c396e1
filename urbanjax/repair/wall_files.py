"""The folder of wall pictures that is exported for editing, and read again.

It holds `walls.json`, and for each wall `NAME.png`, `NAME.mask.png` and `NAME.labels.png`.
A painting program may save those in another format, such as `NAME.mask.tif`.
"""

import dataclasses
import hashlib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from urbanjax.data.label_files import UNKNOWN, check_size, save_labels
from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh, MeshLike, as_mesh
from urbanjax.io.files import PathLike, staged, write_json
from urbanjax.io.folders import list_files
from urbanjax.io.images import is_picture, open_image, save_image, to_rgb
from urbanjax.io.images.decoding import alpha_of
from urbanjax.io.images.listing import is_foreign_picture
from urbanjax.io.images.masks import Picture, load_mask
from urbanjax.io.text import read_json
from urbanjax.progress import log, track
from urbanjax.repair.occluders import read_labels
from urbanjax.solvers.filling.holes import Mask
from urbanjax.urban.labels import Labels, Palette
from urbanjax.urban.walls import Wall, find_walls, rectify, texel_size

FORMAT_VERSION = 1
_BARE_PIXEL_SIZE = 0.08  # Metres, in a building without any texture.


@dataclasses.dataclass(frozen=True, eq=False)
class Sheet:
    """A wall, and the name and (height, width) of its pictures."""

    wall: Wall
    name: str
    shape: tuple[int, int]
    textured: bool


def wall_sheets(mesh: Mesh) -> list[Sheet]:
    """A wall without texture has the resolution of its building's others."""
    walls = find_walls(mesh)
    sizes = [texel_size(mesh, wall) for wall in walls]
    by_building: dict[int, list[float]] = {}
    for wall, size in zip(walls, sizes, strict=True):
        if size:
            by_building.setdefault(wall.building, []).append(size)
    sheets = []
    for number, (wall, size) in enumerate(zip(walls, sizes, strict=True)):
        usual = float(np.median(by_building.get(wall.building, _BARE_PIXEL_SIZE)))
        sheets.append(Sheet(wall, f"wall_{number:05d}", wall.shape(size or usual), bool(size)))
    return sheets


def export_walls(folder: PathLike, mesh: MeshLike, palette: Palette) -> int:
    """Writes the walls of `mesh` to a new `folder`, and returns their number.

    Each has a picture, an empty mask, and labels that hold only the `wall` of `palette`.
    """
    mesh = as_mesh(mesh)
    folder, sheets = Path(folder), wall_sheets(mesh)
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder}: exists and may hold your edits; name a new folder")
    with staged(folder) as scratch:
        for sheet in track(sheets, "Exporting walls"):
            save_image(scratch / f"{sheet.name}.png", rectify(mesh, sheet.wall, sheet.shape)[0])
            save_image(scratch / f"{sheet.name}.mask.png", np.zeros(sheet.shape, np.uint8))
            blank = np.full(sheet.shape, palette.ids[0] if palette.wall is None else palette.wall)
            save_labels(scratch / f"{sheet.name}.labels.png", blank, palette)
        index = {"format_version": FORMAT_VERSION, "fingerprint": _fingerprint(sheets)}
        write_json(scratch / "walls.json", index | {"walls": [describe(mesh, s) for s in sheets]})
    return len(sheets)


def describe(mesh: Mesh, sheet: Sheet) -> dict[str, Any]:
    return {
        "name": sheet.name,
        "object": mesh.object_ids[mesh.face_object[sheet.wall.faces[0]]],
        "metres": sheet.wall.size.round(2).tolist(),
        "pixels": list(sheet.shape[::-1]),
        "textured": sheet.textured,
    }


@dataclasses.dataclass(frozen=True)
class WallFolders:
    """Where the edited masks and labels are. Any wall's files may be missing."""

    masks: Path | None = None
    labels: Path | None = None
    occluders: Sequence[str] = ()

    def check(self, sheets: Sequence[Sheet]) -> None:
        for folder in filter(None, (self.masks, self.labels)):
            if not (folder / "walls.json").is_file():
                raise InputError(
                    f"{folder}: is no folder of exported walls; make one with --export-walls"
                )
            index = read_json(folder / "walls.json")
            version = index.get("format_version") if isinstance(index, dict) else None
            if not isinstance(version, int | float):
                raise InputError(f"{folder}: has a damaged walls.json; export the walls again")
            if version > FORMAT_VERSION:
                raise InputError(f"{folder}: was written by a newer urbanjax; upgrade to open it")
            if index.get("fingerprint") != _fingerprint(sheets):
                raise InputError(
                    f"{folder}: holds the walls of another mesh; "
                    "give the mesh, --lod and --up that it was exported with"
                )
        names = {sheet.name + kind for sheet in sheets for kind in ("", ".mask", ".labels")}
        stray = [paths[0] for (_, name), paths in self._files.items() if name not in names]
        if stray:
            more = f" (and {len(stray) - 1} more)" if len(stray) > 1 else ""
            log.warning("%s%s: is not read; name it like wall_00000.mask.png", stray[0], more)
        for folder in filter(None, dict.fromkeys((self.masks, self.labels))):
            for path in filter(is_foreign_picture, list_files(folder)):
                exported = self._files.get((folder, path.stem.lower()), [])
                if all(path.stat().st_mtime > other.stat().st_mtime for other in exported):
                    log.warning("%s: is not read; export it as PNG, if you have not yet", path)

    @cached_property
    def _files(self) -> dict[tuple[Path | None, str], list[Path]]:
        """By folder and by name without its suffix."""
        files: dict[tuple[Path | None, str], list[Path]] = {}
        for folder in filter(None, dict.fromkeys((self.masks, self.labels))):
            for path in list_files(folder):
                if path.parent == Path(folder) and path.name[-1] != "~" and is_picture(path):
                    files.setdefault((folder, path.stem.lower()), []).append(path)
        return files

    def read(
        self, sheet: Sheet, palette: Palette, picture: Picture | None = None
    ) -> tuple[Mask, Labels | None]:
        """The hole, and the labels unless they are still blank.

        The hole is what the masks mark, and what was erased from the wall's exported `picture`.
        """
        hole = np.zeros(sheet.shape, bool)
        marks = [(path, load_mask(path, picture)) for path in self._of(self.masks, sheet, ".mask")]
        for path in self._of(self.masks, sheet, ""):
            if (alpha := alpha_of(image := open_image(path))) is not None:
                marks.append((path, alpha < 128))
            if picture is not None and _is_painted(to_rgb(image), alpha, picture):
                log.warning(
                    "%s: differs from the wall, but only its erased parts are read; "
                    "mark holes in %s.mask.png",
                    *(path, sheet.name),
                )
        for path, marked in marks:
            check_size(path, marked.shape, sheet.shape)
            hole |= marked
        for path in self._of(self.labels, sheet, ".labels"):
            labels, hole = read_labels(path, palette, self.occluders, hole)
            if len(np.unique(labels[labels != UNKNOWN])) > 1:
                return hole, labels
        return hole, None

    def _of(self, folder: Path | None, sheet: Sheet, kind: str) -> list[Path]:
        return self._files.get((folder, sheet.name + kind), [])


def _is_painted(shown: Picture, alpha: np.ndarray | None, exported: Picture) -> bool:
    """Whether a patch has changed by more than saving as JPEG would change it."""
    if shown.shape != exported.shape:
        return False
    changed = np.abs(shown.astype(np.int16) - exported).max(axis=-1) > 48
    changed &= True if alpha is None else alpha == 255
    return bool(ndimage.binary_erosion(changed, np.ones((3, 3))).any())


def _fingerprint(sheets: Sequence[Sheet]) -> str:
    layout = np.array([(sheet.wall.faces[0], *sheet.shape) for sheet in sheets], "<i8")
    return hashlib.sha256(layout.tobytes()).hexdigest()[:16]
