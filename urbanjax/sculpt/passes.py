"""The passes of the fine stage, on all tiles of a city (sections 3.3 and 3.5)."""

import itertools
from typing import Any

import numpy as np
from jaxtyping import Bool

from urbanjax.geometry.cameras import Orthographic
from urbanjax.geometry.clay import Clay, remove_spikes
from urbanjax.geometry.remesh import remesh
from urbanjax.progress import Stopwatch, log
from urbanjax.sculpt import tiles as tiling
from urbanjax.sculpt.fine import FineModel, fine_depth, fine_normals
from urbanjax.sculpt.operation import sculpt_vertices, spread_moves
from urbanjax.sculpt.plan import Plan
from urbanjax.sculpt.settings import Settings
from urbanjax.urban.heightmaps import HeightMap
from urbanjax.views.normal_maps import PIXEL_SIZE, oblique

_GROUND = 0.5  # Metres over the terrain up to which a vertex is ground, and stays.


def on_ground(tile: Clay, ground: HeightMap) -> Bool[np.ndarray, " v"]:
    x, y, z = tile.vertices.T
    return z <= ground.at(x, y) + _GROUND


def fine_pass(
    tiles: list[Clay],
    ground: HeightMap,
    number: int,
    model: FineModel,
    settings: Settings,
    watch: Stopwatch,
) -> dict[str, Any]:
    """The pass from `settings.yaws[number]`. Each tile is replaced as soon as it is done.

    After the first, only vertices move whose normals lie in the half circle that faces the camera,
    so that a pass leaves alone what an earlier one saw better.
    """
    log.info("Fine pass from %g degrees", settings.yaws[number])
    camera = _camera(tiles, settings.yaws[number])
    towards = -camera.forward * (1, 1, number == 0)
    with watch("render"):
        maps = tiling.render_tiles(tiles, camera)
    with watch("fine depth"):
        after, gaps = fine_depth(maps, model, settings)

    def work(index: int) -> int:
        tile = tiles[index]
        fixed, border = on_ground(tile, ground), tiling.border(tile)
        # A tile has only half the faces around a vertex on its border: being seen must do there.
        movable = (tile.facing(towards) | border) & ~fixed
        limits = settings.max_move, settings.edge_threshold
        vertices = sculpt_vertices(tile.vertices, movable, camera, maps.depth, after, *limits)
        clay = spread_moves(tile, vertices, fixed | border, 3 * settings.spread_moves)
        tiles[index] = remesh(remove_spikes(clay, fixed), settings.max_edge)
        return int((vertices[:, 2] != tile.vertices[:, 2]).sum())

    total = sum(len(tile.vertices) for tile in tiles)
    with watch("sculpt"):
        moved = sum(tiling.each(work, range(len(tiles)), "Sculpting"))
    return {"moved_share": moved / total, "views": len(gaps), "largest_gap": max(gaps, default=0.0)}


def plan_passes(
    tiles: list[Clay], surface: HeightMap, model: FineModel, settings: Settings, watch: Stopwatch
) -> tuple[HeightMap, list[dict[str, Any]]]:
    """All passes over `tiles`, which are cut from `surface`, solved together as a `Plan`."""
    plan, passes = Plan(surface), []
    for yaw in settings.yaws:
        log.info("Fine pass from %g degrees", yaw)
        camera = _camera(tiles, yaw)
        with watch("render"):
            maps = tiling.render_tiles(tiles, camera)
        with watch("fine depth"):
            normals, views = fine_normals(maps, model)
            passes.append({"moved_share": plan.add(camera, maps, normals), "views": views})
    with watch("sculpt"):
        surface, gap = plan.solve(settings)
    return surface, [found | {"largest_gap": gap} for found in passes]


def _camera(tiles: list[Clay], yaw: float) -> Orthographic:
    """A camera that sees the whole city at the paper's scale and pitch."""
    low = np.min([tile.vertices.min(axis=0) for tile in tiles], axis=0).astype(np.float64)
    high = np.max([tile.vertices.max(axis=0) for tile in tiles], axis=0).astype(np.float64)
    camera = oblique((low + high) / 2, yaw, (1, 1), distance=float(np.linalg.norm(high - low)))
    pixels, depths = camera.project(np.array(list(itertools.product(*zip(low, high, strict=True)))))
    width, height = (4 * np.ceil(np.ptp(pixels, axis=0) / 4 + 4)).astype(int).tolist()
    return oblique((low + high) / 2, yaw, (width, height), distance=np.ptp(depths) / 2 + PIXEL_SIZE)
