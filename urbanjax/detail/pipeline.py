"""The paper's Figure 4: from a mass model, through the five chains, to a detailed mesh."""

import collections
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from urbanjax.additions import additions
from urbanjax.detail import relief
from urbanjax.detail.assembly import assemble
from urbanjax.detail.chains.choice import make_facades, needs_window_chain
from urbanjax.detail.chains.roofs import paint_roofs
from urbanjax.detail.chains.super_resolution import finish
from urbanjax.detail.chains.windows import glaze
from urbanjax.detail.fronts import Front, find_fronts
from urbanjax.detail.layouts import Layouts, WallLayout
from urbanjax.detail.networks import Networks
from urbanjax.detail.settings import PAPER, Settings
from urbanjax.detail.shells import Shell, Unfit, analyse
from urbanjax.detail.styles import Styles
from urbanjax.detail.work import Facade, Work
from urbanjax.errors import InputError
from urbanjax.geometry.atlas import MAX_TEXELS
from urbanjax.geometry.mesh import Mesh, MeshLike, as_mesh, concatenate
from urbanjax.geometry.rays import RayCaster
from urbanjax.progress import Stopwatch, log, track
from urbanjax.urban.buildings import Building, find_buildings, with_mass_models

_GROUP = 16  # Buildings whose tiles share batches.
_GROUP_AREA = 30_000.0  # Square metres that close a group early, to bound its memory and time.
_TEXEL_SIZE = 0.06
_COUNTED = {
    "sill": "sills",
    "cornice": "mouldings",
    "molding": "ledges",
    "balcony": "balconies",
    "pillar": "pillars",
    "blind": "blinds",
    "deco": "ornaments",
    "window": "cellar_lights",
}
# What bad geometry can raise. It costs one building its details, and never the run.
_FAULTS = (Unfit, shapely.errors.ShapelyError, ValueError, IndexError, ArithmeticError)


class View(NamedTuple):
    """A pedestrian's eye and target before a door, about the mesh's origin. More merit is finer."""

    merit: float
    eye: list[float]
    target: list[float]


@dataclasses.dataclass(frozen=True, eq=False)
class Detailed:
    mesh: Mesh
    layouts: Layouts
    views: list[View]
    report: dict[str, Any]


def detail(
    mesh: MeshLike,
    styles: Styles | None = None,
    settings: Settings | None = None,
    layouts: Layouts | None = None,
    networks: Networks | None = None,
    only: Sequence[str] | None = None,
) -> Detailed:
    """Details the buildings of a mesh. Whatever is no building stays as it is.

    Args:
        mesh: A `Mesh`, or a trimesh mesh or scene, in metres with Z up. A surface model, such as
            `sculpt` makes, is replaced by mass models first.
        styles: The distribution that each building's style is drawn from. By default the prior.
        settings: By default `Settings()`.
        layouts: Openings by building and wall. Walls that it leaves out get the network's.
        networks: By default the shipped ones.
        only: The ids of the buildings to detail. By default all.
    """
    mesh = with_mass_models(as_mesh(mesh))
    detailer = Detailer(mesh, networks)
    detailer.check(layouts or {})
    return detailer(detailer.named(only), styles, settings, layouts, np.arange(len(mesh.faces)))


class Detailer:
    """A mesh made ready, for detailing any of its buildings, again and again.

    Args:
        mesh: Mass models, as for `detail`.
        networks: By default the shipped ones.
    """

    def __init__(self, mesh: MeshLike, networks: Networks | None = None) -> None:
        self.mesh, self.networks = as_mesh(mesh), networks or Networks()
        self.buildings = {building.name: building for building in find_buildings(self.mesh)}
        if not self.buildings:
            raise InputError("the mesh has no buildings; check --up, and that it is in metres")

    @functools.cached_property
    def caster(self) -> RayCaster:
        """Casts rays at the whole mesh."""
        return RayCaster(self.mesh)

    def named(self, names: Sequence[str] | None) -> list[Building]:
        """Those buildings, or all, in the mesh's order."""
        for name in set(names or ()) - self.buildings.keys():
            example = next(iter(self.buildings))
            raise InputError(f"the mesh has no building {name!r}; its ids are like {example!r}")
        wanted = self.buildings if names is None else set(names)
        return [building for name, building in self.buildings.items() if name in wanted]

    def check(self, layouts: Layouts) -> None:
        if strangers := sorted(layouts.keys() - self.buildings.keys()):
            log.warning("%d layouts are of no building here, as %r", len(strangers), strangers[0])

    def survey(self, building: Building) -> tuple[Shell, list[Front]]:
        shell = analyse(building)
        return shell, find_fronts(shell, self.caster)

    def __call__(
        self,
        buildings: Sequence[Building],
        styles: Styles | None = None,
        settings: Settings | None = None,
        layouts: Layouts | None = None,
        context: np.ndarray | range | None = None,
    ) -> Detailed:
        """The result also holds those faces of `context` that were not detailed."""
        styles, settings, watch = styles or Styles(), settings or Settings(), Stopwatch()
        texel = self._texel_size(buildings, settings)
        reliefs, views, made = [], [], {}
        counts: collections.Counter[str] = collections.Counter()
        named: dict[str, dict[str, Any]] = {"plain": {}, "faults": {}, "left_out": {}}
        for group in track(self._groups(buildings), "Groups of buildings"):
            job = styles, settings, layouts or {}, texel, watch
            for work, built in self._attempt(group, job, named["plain"]):
                reliefs.append(built)
                views += _views(work, self.mesh)
                counts += _counts(work)
                made[work.name] = {f.front.number: _layout(f) for f in work.facades}
                for key, found in (("faults", work.shell.faults), ("left_out", work.notes)):
                    named[key] |= {work.name: found} if found else {}
        for name, notes in named["left_out"].items():
            log.warning("%r: %s", name, "; ".join(notes))
        with watch("pack"):
            mesh = self._joined(reliefs, buildings, context)
        report = {
            "settings": dataclasses.asdict(settings) | {"texel_size": texel},
            "additions": additions(settings, PAPER),
            "counts": {
                "buildings": len(buildings),
                "detailed": len(reliefs),
                "doors_by_rule": 0,
                **counts,
            },
            "coverage": {"detailed": len(reliefs) / max(len(buildings), 1)},
            **named,
            "seconds": watch.seconds,
            "seconds_per_facade": sum(watch.seconds.values()) / max(counts["facades"], 1),
        }
        return Detailed(mesh, made, sorted(views, reverse=True), report)

    def _groups(self, buildings: Sequence[Building]) -> list[list[Building]]:
        groups: list[list[Building]] = []
        area = 0.0
        for building in buildings:
            if not groups or len(groups[-1]) == _GROUP or area > _GROUP_AREA:
                groups, area = [*groups, []], 0.0
            groups[-1].append(building)
            area += self.mesh.areas[building.faces].sum()
        return groups

    def _texel_size(self, buildings: Sequence[Building], settings: Settings) -> float:
        own = self.networks["facade_super"].pixel_size if settings.super_resolution else _TEXEL_SIZE
        texel = settings.texel_size or own
        area = sum(float(self.mesh.areas[building.faces].sum()) for building in buildings)
        if area / texel**2 > 2 * MAX_TEXELS:  # Floors and hidden walls, about half, take none.
            raise InputError(
                f"{area:,.0f} square metres at {texel:g} m a texel are too many for one file; "
                "give a --region, a larger --texel-size or detail's --tile-size, or check the units"
            )
        return texel

    def _attempt(
        self, group: Sequence[Building], job: tuple, plain: dict[str, str]
    ) -> list[tuple[Work, relief.Relief]]:
        """After a fault, each half is tried alone, which changes no result."""
        try:
            return self._chains(group, plain, *job)
        except InputError:
            raise
        except _FAULTS as error:
            if len(group) == 1:
                plain[group[0].name] = f"could not be built ({type(error).__name__}: {error})"
                return []
            halves = group[: len(group) // 2], group[len(group) // 2 :]
            return [done for half in halves for done in self._attempt(half, job, plain)]

    def _chains(
        self,
        group: Sequence[Building],
        plain: dict[str, str],
        styles: Styles,
        settings: Settings,
        layouts: Layouts,
        texel: float,
        watch: Stopwatch,
    ) -> list[tuple[Work, relief.Relief]]:
        works = []
        with watch("survey"):
            for building in group:
                try:
                    shell, fronts = self.survey(building)
                except Unfit as reason:
                    plain[building.name] = str(reason)
                    continue
                facades, given = list(map(Facade, fronts)), layouts.get(building.name, {})
                works.append(Work(shell, facades, settings.seed, styles, given, settings=settings))
        with watch("facades"):
            make_facades(self.networks, works)
        with watch("roofs"):
            paint_roofs(self.networks, works, texel)
        with watch("windows"):
            glaze(self.networks, [work for work in works if needs_window_chain(work)])
        with watch("super-resolution" if settings.super_resolution else "finish"):
            finish(self.networks, works, texel, settings.super_resolution)
        with watch("geometry"):
            return [(work, relief.build(work)) for work in works]

    def _joined(
        self, reliefs: list[relief.Relief], buildings: Sequence[Building], context: Any
    ) -> Mesh:
        kept = np.zeros(len(self.mesh.faces), bool)
        kept[[] if context is None else context] = True
        done = {built.name for built in reliefs}
        for building in buildings:
            kept[building.faces] = building.name not in done
        parts = [assemble(reliefs, self.mesh)] if reliefs else []
        return concatenate(parts + [self.mesh.select(kept)] * bool(kept.any() or not parts))


def _layout(facade: Facade) -> WallLayout:
    width, height = facade.front.wall.size.round(2).tolist()
    return WallLayout((width, height), facade.openings)


def _counts(work: Work) -> collections.Counter[str]:
    names = [f"{o.kind}s" for facade in work.facades for o in facade.openings]
    counts = collections.Counter(names + [f"{fixture.kind}s" for fixture in work.fixtures])
    for facade in work.facades:
        counts.update({_COUNTED[name]: len(boxes) for name, boxes in facade.details.items()})
    walls, shown = len(work.shell.walls), len(work.facades)
    counts.update(by_the_papers_chain=int(not work.whole))
    counts.update(facades=shown, blind_walls=walls - shown, doors_by_rule=work.doors_by_rule)
    return counts


def _views(work: Work, mesh: Mesh) -> list[View]:
    views, shift = [], work.shell.building.origin - mesh.origin
    for facade in work.facades:
        front = facade.front
        for door in [opening for opening in facade.openings if opening.kind == "door"][:1]:
            back = min(0.8 * front.space, 10.0)
            eye, target = front.wall.world(
                [(door.x - 0.35 * back, door.y + 1.7, back), (door.x, door.y + 3.2, 0)]
            )
            merit = back * min(len(facade.openings), 9) * (1 + 0.2 * (front.space < 20))
            views.append(View(merit, (eye + shift).tolist(), (target + shift).tolist()))
    return views
