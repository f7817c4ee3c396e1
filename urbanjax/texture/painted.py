"""PUT's loop with our street painter: all the panoramas first, and then the atlas by pages."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from urbanjax.geometry.cameras import Equirectangular
from urbanjax.geometry.mesh import Mesh, concatenate
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.remesh import split_long_edges
from urbanjax.pretrained import BrickModel, PainterModel, load_model
from urbanjax.progress import Stopwatch, log, track
from urbanjax.texture.brickwork import Brickwork
from urbanjax.texture.pages import FINEST, paint_pages
from urbanjax.texture.route import Panorama, Route
from urbanjax.texture.settings import Settings
from urbanjax.urban.terrain import Terrain
from urbanjax.views.grey import GreyView, render_grey
from urbanjax.views.hints import Hints
from urbanjax.views.surfaces import ID, Surfaces, colour_table

Observer = Callable[[Equirectangular, GreyView, Panorama], None]


def panorama_width(model: PainterModel) -> int:
    return 16 * round(360 / model.pixel_size / 16)


def paint_city(
    mesh: Mesh,
    others: Sequence[Mesh],
    terrain: Terrain,
    cameras: Sequence[Equirectangular],
    model: PainterModel,
    settings: Settings,
    panoramas: dict[int, Panorama] | None,
    observe: Observer | None,
    watch: Stopwatch,
) -> tuple[Mesh, dict[str, Any]]:
    """The textured `mesh`, and its part of the report. The `others` are seen, but not painted."""
    above = load_model("plan_painter", PainterModel)
    with watch("atlas"):
        if not settings.keep_uvs:  # As `unwrap` would, but before the faces are numbered.
            mesh = split_long_edges(
                mesh, (settings.texel_size or FINEST) * (settings.page_size - 6) / 2
            )
        scene = concatenate([mesh, *others]) if others else mesh
        hints = Hints(scene, settings.seed, settings.sketch, terrain, curved=True)
        caster = RayCaster(scene)
        colours = colour_table(np.concatenate([model.style_table, above.style_table]))
        looks = Surfaces(hints, scene.normals), colours, model
    bricks = None
    if settings.grain and settings.bricks:
        layer = load_model(settings.bricks, BrickModel)
        bricks = Brickwork(layer, colours[ID["wall"]], settings.seed)
    log.info("%d viewpoints", len(cameras))
    with tempfile.TemporaryDirectory(prefix="urbanjax-") as folder:
        route = Route(caster, len(mesh.faces), *looks, cameras, settings, Path(folder))
        for number, camera in enumerate(track(cameras, "Viewpoints")):
            panorama = route.paint(number, (panoramas or {}).get(number), watch)
            if panoramas is not None:
                panoramas.setdefault(number, panorama)
            if observe:
                observe(camera, render_grey(caster, camera, hints), panorama)
        walls = hints.face_wall[: len(mesh.faces)]
        pages = paint_pages(mesh, walls, route, above, bricks, settings, watch)
    total = max(pages.texels.total(), 1)
    shares = {name: pages.texels[name] / total for name in ("streets", "walls", "above", "hidden")}
    coverage = {
        "painted_by_network": shares["streets"] + shares["walls"] + shares["above"],
        "painted_from_streets": shares["streets"],
        "painted_unseen_walls": shares["walls"],
        "painted_from_above": shares["above"],
        "filled_roofs": 0.0,
        "filled_other": shares["hidden"] * settings.fill,
        "sketched_walls": float(np.average(walls >= 0, weights=mesh.areas)),
    }
    counts = {"pages": len(pages.mesh.materials), "texels": round(total)}
    return pages.mesh, {"texel_size": pages.texel, "counts": counts, "coverage": coverage}
