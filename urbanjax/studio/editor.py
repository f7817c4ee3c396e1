"""Moving, resizing, adding and deleting the windows of one building."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import viser
import viser.transforms

from urbanjax.detail.fronts import Front
from urbanjax.detail.layouts import Opening
from urbanjax.errors import InputError
from urbanjax.studio.jobs import Jobs
from urbanjax.studio.session import Session
from urbanjax.studio.stage import Stage

_FIELDS = {"x": "From left", "y": "From bottom", "width": "Width", "height": "Height"}
_NONE = "none"


class Editor:
    def __init__(
        self,
        server: viser.ViserServer,
        jobs: Jobs,
        session: Session,
        stage: Stage,
        changed: Callable[[str], None],
    ) -> None:
        """`changed` shows a building anew."""
        self._jobs, self._session, self._stage, self._changed = jobs, session, stage, changed
        self._name, self._wall, self._index = "", -1, 0
        self._fronts: dict[int, Front] = {}
        gui = server.gui
        self._walls = gui.add_dropdown("Wall", [_NONE])
        self._list = gui.add_dropdown("Opening", [_NONE], hint="Or click it in the view")
        self._numbers = {
            field: gui.add_number(f"{label} (m)", 0.0, step=0.01)
            for field, label in _FIELDS.items()
        }
        self._handle = server.scene.add_transform_controls(
            "/handle", 1.5, active_axes=(True, True, False), disable_rotations=True, visible=False
        )
        self._walls.on_update(jobs.when(self._choose_wall))
        self._list.on_update(jobs.when(self._choose_opening))
        for field, number in self._numbers.items():
            number.on_update(jobs.when(functools.partial(self._set, field)))
        self._handle.on_update(
            lambda drag: jobs.submit(self._dragged) if drag.phase == "end" else None
        )
        for label, action in (
            ("Add a window", self._add),
            ("Delete it", lambda _: self._edit(self._current()[0], None, "Deleted it.")),
            ("Undo", self._undo),
            ("Face this wall", lambda _: self._face()),
        ):
            gui.add_button(label).on_click(jobs.when(action))

    def open(self, name: str, point: np.ndarray | None = None) -> None:
        """Turns to a building; with a `point` on it, to the nearest opening."""
        self._fronts = self._session.fronts(name)
        if name != self._name or self._wall not in self._fronts:
            counts = {
                n: len(self._session.openings(name, n)) * f.space for n, f in self._fronts.items()
            }
            self._wall, self._index = max(counts, key=counts.__getitem__, default=-1), 0
        self._name = name
        places = [
            (float(np.linalg.norm(self._corners(front, o).mean(axis=0) - point)), number, i)
            for number, front in self._fronts.items()
            for i, o in enumerate(self._session.openings(name, number) if point is not None else ())
        ]
        if places:
            _, self._wall, self._index = min(places)
        self._show()

    @property
    def _openings(self) -> tuple[Opening, ...]:
        return self._session.openings(self._name, self._wall) if self._fronts else ()

    def _front(self) -> Front:
        if not self._fronts:
            raise InputError("Detail a building first, on the tab City.")
        return self._fronts[self._wall]

    def _current(self) -> tuple[int, Opening]:
        if self._front() and not self._openings:
            raise InputError("This wall has no opening; add one.")
        return self._index, self._openings[self._index]

    def _world(self, front: Front, points: Any) -> np.ndarray:
        detailer = self._session.detailer
        return (
            front.wall.world(points) + detailer.buildings[self._name].origin - detailer.mesh.origin
        )

    def _corners(self, front: Front, opening: Opening) -> np.ndarray:
        x0, y0, x1, y1 = opening.box
        return self._world(
            front, [(x, y, 0.12) for x, y in ((x0, y0), (x1, y0), (x1, y1), (x0, y1))]
        )

    def _show(self, typing: str = "") -> None:
        """The field in which the user is `typing` is left alone."""
        openings = self._openings
        self._index = min(self._index, max(len(openings) - 1, 0))
        sizes = {n: "{:.1f} × {:.1f} m".format(*f.wall.size) for n, f in self._fronts.items()}
        self._walls.options = [f"{n}: {size}" for n, size in sizes.items()] or [_NONE]
        self._walls.value = f"{self._wall}: {sizes[self._wall]}" if sizes else _NONE
        self._list.options = [f"{i + 1}: {o.kind}" for i, o in enumerate(openings)] or [_NONE]
        self._list.value = self._list.options[self._index]
        for field, number in self._numbers.items():
            number.disabled = not openings
            if openings and field != typing:
                number.value = getattr(openings[self._index], field)
        corners = (
            self._corners(self._front(), openings[self._index]) if openings else np.zeros((0, 3))
        )
        self._stage.outline("opening", corners, (255, 140, 0))
        self._handle.visible = bool(openings)
        if openings:
            self._handle.position = corners.mean(axis=0)
            self._handle.wxyz = viser.transforms.SO3.from_matrix(self._front().wall.axes.T).wxyz

    def _choose_wall(self, label: str) -> None:
        if label in self._walls.options and self._fronts:
            self._wall, self._index = int(label.partition(":")[0]), 0
            self._show()
            self._face()

    def _choose_opening(self, label: str) -> None:
        if label in self._list.options:
            self._index = self._list.options.index(label)
            self._show()

    def _face(self) -> None:
        front = self._front()
        (width, height), back = front.wall.size, max(0.85 * front.space, 2.0)
        eye = (width / 2, height / 2, min(back, 1.1 * max(width, height)))
        self._stage.look(*self._world(front, [eye, (width / 2, height / 2, 0)]))

    def _edit(
        self, index: int | None, opening: Opening | None, done: str, typing: str = ""
    ) -> None:
        try:
            self._session.edit(self._name, self._wall, index, opening)
            self._index = len(self._openings) - 1 if index is None else index
            self._changed(self._name)
            self._jobs.say(done)
        finally:
            self._show(typing)

    def _set(self, field: str, value: Any) -> None:
        index, opening = self._current()
        # Later keys make the values typed before them obsolete.
        if value == self._numbers[field].value and round(value, 2) != getattr(opening, field):
            changed = opening._replace(**{field: round(value, 2)})
            self._edit(index, changed, f"{_FIELDS[field]} is now {value:g} m.", typing=field)

    def _dragged(self) -> None:
        (index, opening), front = self._current(), self._front()
        right, up, _ = front.wall.axes @ (
            self._handle.position - self._corners(front, opening).mean(0)
        )
        box = np.add(opening.box, (right, up, right, up))
        self._edit(index, Opening.between(opening.kind, *box), "Moved it.")

    def _add(self, _: Any) -> None:
        if not (opening := self._front().free_place(self._openings)):
            raise InputError("This wall has no room for another window; delete or shrink one.")
        self._edit(None, opening, "Added a window.")

    def _undo(self, _: Any) -> None:
        name = self._session.undo()
        self._changed(name)
        self.open(name)
        self._jobs.say("Undid the last edit.")
