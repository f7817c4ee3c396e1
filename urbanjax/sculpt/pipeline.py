"""The paper's Figure 3: a height map, a coarse mesh, and a fine pass from each side."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from urbanjax.additions import additions
from urbanjax.errors import InputError
from urbanjax.geometry.clay import Clay
from urbanjax.geometry.mesh import Mesh, MeshLike, as_mesh
from urbanjax.geometry.planes import flatten_planes
from urbanjax.geometry.remesh import remesh
from urbanjax.pretrained import AlisModel, FlowModel, PlanesModel, RefinerModel, load_model
from urbanjax.pretrained.folders import SHIPPED
from urbanjax.progress import Stopwatch
from urbanjax.sculpt import tiles as tiling
from urbanjax.sculpt.fine import FINE_MODELS, FineModel
from urbanjax.sculpt.passes import fine_pass, on_ground, plan_passes
from urbanjax.sculpt.settings import DEFAULT_MODEL, PAPER, SHIPPED_REFINERS, Settings
from urbanjax.urban.buildings import with_mass_models
from urbanjax.urban.coarse import coarse_clay
from urbanjax.urban.faceted import faceted_clay
from urbanjax.urban.facets import fit_facets
from urbanjax.urban.heightmaps import HeightMap, from_mesh

Grid = tuple[tiling.Lines, tiling.Lines]


@dataclasses.dataclass(frozen=True, eq=False)
class Sculpted:
    mesh: Mesh
    report: dict[str, Any]


def generate_heights(
    size: tuple[float, float],
    seed: int = 0,
    model: AlisModel | FlowModel | None = None,
    density: float | None = None,
    direction: float | None = None,
    refiner: RefinerModel | bool = True,
) -> HeightMap:
    """The heights of a town from noise. A larger town extends a smaller one east and north.

    Args:
        size: The least metres along x and y.
        seed: Names the town.
        model: By default the shipped one.
        density: For a flow model, the built share of the ground. By default it varies.
        direction: For a flow model, that of the rows of houses in degrees clockwise from north.
        refiner: For a flow model, the network that straightens its tiles. True is the shipped one
            for the model's scale, if there is one, and False is none.
    """
    model = model or load_model(DEFAULT_MODEL)
    pixel = model.town_pixel if isinstance(model, FlowModel) else model.pixel_size
    columns, rows = (int(np.ceil(side / pixel - 1e-6)) for side in size)
    if isinstance(model, FlowModel):
        second = refiner_for(model, refiner)
        return HeightMap.of_walls(model(seed, (rows, columns), density, direction, second), pixel)
    if density is not None or direction is not None:
        raise InputError("an ALIS model has no density or direction; use a flow model")
    heights, walls = model.with_walls(seed, (rows, columns), (-rows, 0))
    return HeightMap(heights, pixel, walls=walls)


def refiner_for(model: AlisModel | FlowModel, refiner: RefinerModel | bool) -> RefinerModel | None:
    """The one that `generate_heights` uses for these arguments."""
    if not (refiner and isinstance(model, FlowModel)):
        return None
    if isinstance(refiner, RefinerModel):
        return refiner
    shipped = (load_model(SHIPPED / name, RefinerModel) for name in SHIPPED_REFINERS)
    return next(filter(model.takes, shipped), None)


def default_fine_model(heights: HeightMap, settings: Settings) -> str:
    """The name of the shipped network that learned from such surfaces: cut, or with ramps."""
    return "normals_paired" if settings.upright_walls and heights.has_walls else "normals"


def check_fine_model(model: FineModel) -> None:
    if not isinstance(model, PlanesModel) and (model.panoramic or model.channels != 3):
        raise InputError("the fine model is not for normal maps; name a `normals` model")


def sculpt(
    heights: "HeightMap | MeshLike",
    model: FineModel | None = None,
    settings: Settings | None = None,
    size: tuple[float, float] | None = None,
    observe: Callable[[list[Clay]], None] | None = None,
) -> Sculpted:
    """Makes a mesh of a height map, and refines it from each side.

    Args:
        heights: From `generate_heights`, or a surface model in metres. A `Mesh`, or a trimesh
            mesh or scene, is seen from above in cells of 0.5 m.
        model: The fine network. By default that of `default_fine_model`.
        settings: By default `Settings()`.
        size: Metres along x and y of the south-west corner to sculpt. By default all of it.
        observe: Is given the finished tiles before they are joined.
    """
    if not isinstance(heights, HeightMap):
        heights = from_mesh(as_mesh(heights), 0.5)
    settings, watch, size = settings or Settings(), Stopwatch(), size or heights.extent
    settings.check_size(size)
    cut = settings.upright_walls and heights.has_walls
    faceted = cut and heights.distances and settings.iron > 0
    if settings.stage == "fine":
        model = model or load_model(default_fine_model(heights, settings), FINE_MODELS)
        check_fine_model(model)
    with watch("coarse"):
        ground, surface = _surface(heights, cut, settings)
        tiles = _pressed(surface, size, settings.max_edge, "Coarse mesh")
    passes: list[dict[str, Any]] = []
    if settings.stage == "fine":
        assert model
        if cut and settings.yaws:
            surface, passes = plan_passes(tiles, surface, model, settings, watch)
            if not faceted:
                tiles.clear()  # Before the new ones take their memory.
                with watch("sculpt"):
                    tiles = _pressed(surface, size, settings.max_edge, "Fine mesh")
        else:
            for number in range(len(settings.yaws)):
                passes.append(fine_pass(tiles, ground, number, model, settings, watch))
        with watch("iron"):
            if faceted:
                tiles.clear()
                tiles = _faceted(surface, size, settings.max_edge)
            else:
                _flatten(tiles, ground, settings)
    if observe:
        with watch("preview"):
            observe(tiles)
    count = len(tiles)
    with watch("join"):
        mesh = tiling.join(tiles, np.array([*heights.origin, 0.0]), heights.crs)
    if settings.buildings:
        with watch("buildings"):
            mesh = with_mass_models(mesh)
    report = {
        "settings": dataclasses.asdict(settings) | {"size": list(size)},
        "additions": additions(settings, PAPER),
        "counts": {"vertices": len(mesh.vertices), "faces": len(mesh.faces), "tiles": count},
        "coverage": {"measured_heights": float(np.isfinite(heights.heights).mean())},
        "passes": passes,
        "seconds": watch.seconds,
    }
    return Sculpted(mesh, report)


def _surface(heights: HeightMap, cut: bool, settings: Settings) -> tuple[HeightMap, HeightMap]:
    """The ground, and the surface to press into the clay, without holes or needles."""
    if cut:
        return HeightMap(np.zeros((1, 1), np.float32), 1.0), heights
    ground, above = heights.split()
    y, x = ((np.arange(n) + 0.5) * heights.pixel_size for n in above.heights.shape)
    surface = above.replace(heights=above.heights + ground.at(x[None, :], y[::-1, None]))
    return ground, surface.without_needles() if settings.level_needles else surface


def _pressed(
    surface: HeightMap, size: tuple[float, float], max_edge: float, title: str
) -> list[Clay]:
    def work(lines: Grid) -> Clay:
        return remesh(coarse_clay(surface, *lines, size), max_edge)

    return list(tiling.each(work, tiling.tile_lines(size, max_edge), title))


def _faceted(surface: HeightMap, size: tuple[float, float], max_edge: float) -> list[Clay]:
    facets = fit_facets(surface)

    def work(lines: Grid) -> Clay:
        return remesh(faceted_clay(facets, *lines, size), max_edge)

    return list(tiling.each(work, tiling.tile_lines(size, max_edge), "Facets"))


def _flatten(tiles: list[Clay], ground: HeightMap, settings: Settings) -> None:
    def work(index: int) -> None:
        pinned = on_ground(tiles[index], ground) | tiling.border(tiles[index])
        tiles[index] = remesh(
            flatten_planes(tiles[index], pinned, settings.iron), settings.max_edge
        )

    list(tiling.each(work, range(len(tiles)), "Flattening"))
