"""What is settled once for a whole city: its buildings, ground, streets and viewpoints."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from urbanjax import detail, texture
from urbanjax.errors import InputError
from urbanjax.geometry.cameras import Equirectangular
from urbanjax.geometry.mesh import Mesh, MeshLike, as_mesh, concatenate
from urbanjax.progress import log
from urbanjax.urban.masses import mass_models
from urbanjax.urban.paving import paved, with_paved_relief
from urbanjax.urban.terrain import Terrain
from urbanjax.urban.viewpoints import Line, find_streets, place_viewpoints

_SPACING = 8.0  # Metres between viewpoints, before they are thinned out.
_GROUND_TEXELS = 8e6  # Of one file or tile.
_MARGIN = 15.0  # Metres that an added ground reaches beyond the buildings.


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """`detailer` has the buildings, and `ground` all else: terrain, trees, bridges and so on."""

    detailer: detail.Detailer
    ground: Mesh
    terrain: Terrain
    streets: Sequence[Line]
    cameras: list[Equirectangular]
    report: dict[str, Any]


def plan_city(
    mesh: MeshLike, streets: Sequence[Line] | None = None, networks: detail.Networks | None = None
) -> Plan:
    """Finds the buildings, and paves a ground for them if the mesh has none or a bare one."""
    detailer = detail.Detailer(mass_models(as_mesh(mesh)), networks)
    mesh = detailer.mesh
    others = np.ones(len(mesh.faces), bool)
    others[np.concatenate([building.faces for building in detailer.buildings.values()])] = False

    terrain = Terrain(detailer.caster, _MARGIN)
    added = None if terrain.has_ground() else terrain.ground_mesh().replace(records=mesh.records)
    if added:
        terrain = terrain.on_ground(added)
    cameras = place_viewpoints(terrain, streets, _SPACING) if streets else []
    given = streets if cameras else None
    if streets and not given:
        log.warning("The streets miss the open ground, so others are looked for")
    lines = given or find_streets(terrain)
    cameras = cameras or place_viewpoints(terrain, lines, _SPACING)
    if not cameras:
        raise InputError("no open ground to stand on; check that the mesh is in metres, Z up")

    rest = mesh.select(others)
    ground = concatenate([rest, paved(added, lines)]) if added else with_paved_relief(rest, lines)
    report = {"streets": "given" if given else "found", "ground_added": added is not None}
    return Plan(detailer, ground, terrain, lines, cameras, report)


def spread_out(count: int, viewpoints: int) -> list[int]:
    """At most `viewpoints` of `count` places along a route, evenly spread."""
    kept = min(viewpoints, count)
    return [i * count // kept for i in range(kept)]


def check_viewpoints(viewpoints: int) -> None:
    if viewpoints < 1:
        raise InputError(f"viewpoints is {viewpoints}; give 1 or more")


def painting_settings(mesh: Mesh, seed: int) -> texture.Settings:
    """For painting whatever of `mesh` has no texture yet."""
    bare = float(mesh.areas[~mesh.is_textured].sum())
    texel_size = max(0.05, (bare / _GROUND_TEXELS) ** 0.5)
    return texture.Settings(spacing=_SPACING, texel_size=texel_size, keep_textures=True, seed=seed)
