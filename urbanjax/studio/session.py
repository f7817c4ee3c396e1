"""What the user has chosen and edited so far, apart from how it is shown."""

import dataclasses
import itertools
import shlex
from collections.abc import Sequence
from pathlib import Path

from urbanjax import detail
from urbanjax.detail.fronts import Front
from urbanjax.detail.layouts import Opening, WallLayout
from urbanjax.errors import InputError
from urbanjax.io import save_mesh
from urbanjax.io.files import staged, write_bytes


@dataclasses.dataclass(eq=False)
class Session:
    """`arguments` are those with which `urbanjax detail` reads the same mesh and models.

    Without a `source` file, the mesh is procedural and is saved too.
    """

    detailer: detail.Detailer
    styles: detail.Styles
    settings: detail.Settings
    edits: dict[str, dict[int, WallLayout]]
    arguments: list[str]
    source: str | None = None
    results: dict[str, detail.Detailed] = dataclasses.field(default_factory=dict)
    unsaved: bool = False
    _looks: dict[str, object] = dataclasses.field(default_factory=dict)
    _history: list[tuple[str, dict[int, WallLayout]]] = dataclasses.field(default_factory=list)

    def build(self, name: str) -> detail.Detailed:
        buildings = self.detailer.named([name])
        self.results[name] = self.detailer(buildings, self.styles, self.settings, self.edits)
        self._looks[name] = self.styles, self.settings
        return self.results[name]

    def outdated(self) -> list[str]:
        """The buildings that were detailed before the style or the settings last changed."""
        return [name for name, old in self._looks.items() if old != (self.styles, self.settings)]

    def fronts(self, name: str) -> dict[int, Front]:
        """A detailed building's walls that can be seen, by number."""
        if name not in self.results or name not in self.results[name].layouts:
            return {}
        return {f.number: f for f in self.detailer.survey(self.detailer.buildings[name])[1]}

    def openings(self, name: str, wall: int) -> tuple[Opening, ...]:
        return self.results[name].layouts[name][wall].openings

    def edit(self, name: str, wall: int, index: int | None, opening: Opening | None) -> None:
        """Replaces an opening. No `index` adds one, and no `opening` deletes one."""
        old = self.openings(name, wall)
        index = len(old) if index is None else index
        before, after = old[:index], old[index + 1 :]
        if opening and (objection := self.fronts(name)[wall].objection(opening, before + after)):
            raise InputError(f"That {opening.kind} {objection}, so nothing has changed.")
        openings = (*before, *filter(None, [opening]), *after)
        layout = self.results[name].layouts[name][wall]._replace(openings=openings)
        self._history.append((name, self.edits.get(name, {})))
        self.edits[name], self.unsaved = self.edits.get(name, {}) | {wall: layout}, True
        self.build(name)

    def undo(self) -> str:
        """Takes back the last edit, and gives its building."""
        if not self._history:
            raise InputError("There is no edit to undo.")
        name, earlier = self._history.pop()
        self.edits[name] = earlier
        self.unsaved = True
        self.build(name)
        return name

    def save(self, parent: Path, mesh: bool = True) -> Path:
        """Writes a new folder in `parent`, so that no earlier save is ever replaced."""
        folder = next(p for n in itertools.count(1) if not (p := parent / f"save-{n:03d}").exists())
        with staged(folder) as scratch:
            detail.save_styles(scratch / "style.json", self.styles)
            detail.save_layouts(
                scratch / "layouts.json", {k: v for k, v in self.edits.items() if v}
            )
            if self.source is None:
                save_mesh(scratch / "input.glb", self.detailer.mesh)
            write_bytes(scratch / "command.sh", f"{shlex.join(self.command())}\n".encode())
            if mesh and self.results:
                buildings, faces = self.detailer.named(list(self.results)), self.detailer.mesh.faces
                made = self.detailer(
                    buildings, self.styles, self.settings, self.edits, range(len(faces))
                )
                save_mesh(scratch / "city.glb", made.mesh)
        self.unsaved = False
        return folder

    def command(self) -> Sequence[str]:
        """What makes the same GLB again, from within a saved folder."""
        everything = len(self.results) == len(self.detailer.buildings)
        texel = self.settings.texel_size
        return [
            *("urbanjax", "detail", self.source or "input.glb", *self.arguments),
            *("--style=style.json", "--layouts=layouts.json", f"--seed={self.settings.seed}"),
            *["--super-resolution"] * self.settings.super_resolution,
            *[f"--texel-size={texel}"] * bool(texel),
            *(f"--building={name}" for name in self.results if not everything),
            *("--tile-size=0", "--out=again.glb"),
        ]
