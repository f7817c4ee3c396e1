"""From a bare mesh to a textured one: its ground and viewpoints, a model's loop, the report."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from urbanjax.additions import additions
from urbanjax.errors import InputError
from urbanjax.geometry.cameras import Equirectangular
from urbanjax.geometry.mesh import Mesh, MeshLike, as_mesh, concatenate
from urbanjax.pretrained import CutModel, PainterModel, Panoramic, load_model
from urbanjax.progress import Stopwatch, log
from urbanjax.texture.painted import Observer as Observer
from urbanjax.texture.painted import paint_city, panorama_width
from urbanjax.texture.route import Panorama as Panorama
from urbanjax.texture.settings import OF_PAINTERS, OF_PUT, PAPER, Settings
from urbanjax.texture.translated import translate_city
from urbanjax.urban.terrain import Terrain, with_ground
from urbanjax.urban.viewpoints import Line, find_streets, place_viewpoints


class NoViewpoints(InputError):
    """There is nowhere to put a camera."""


@dataclasses.dataclass(frozen=True, eq=False)
class Textured:
    mesh: Mesh
    viewpoints: list[Equirectangular]
    report: dict[str, Any]
    palette: Float[np.ndarray, "kinds 3"] | None = None  # Of the fill, for a `Site`.


@dataclasses.dataclass(frozen=True, eq=False)
class Site:
    """What a caller knows of the place already. With it, parts of a city match where they meet.

    Attributes:
        terrain: Of the whole city. No ground is added to the mesh.
        cameras: The viewpoints, in the order in which they paint.
        around: What stands near the mesh. It is seen, but neither painted nor returned.
        panoramas: Translations by viewpoint number. Those in it are used, and the rest are added.
        palette: For a PUT model, the colours of the fill, as another part's result has them.
    """

    terrain: Terrain
    cameras: Sequence[Equirectangular]
    around: Mesh | None = None
    panoramas: dict[int, Panorama] | None = None
    palette: Float[np.ndarray, "kinds 3"] | None = None


def texture(
    mesh: MeshLike,
    streets: Sequence[Line] | None = None,
    model: CutModel | PainterModel | None = None,
    settings: Settings | None = None,
    observe: Observer | None = None,
    site: Site | None = None,
) -> Textured:
    """Gives a mesh a texture atlas in the style of street panoramas.

    Args:
        mesh: A `Mesh`, or a trimesh mesh or scene, in metres with Z up.
        streets: Centre lines in the mesh's local x and y. By default they are found in the free
            space.
        model: A street painter, or a PUT or CUT model. By default `settings.default_model`.
        settings: By default `Settings()`.
        observe: Is called with each camera, its grey render and the render's translation.
        site: Takes the place of `streets`, for a mesh that is part of a larger city.
    """
    mesh, settings, watch = as_mesh(mesh), settings or Settings(), Stopwatch()
    model = _checked(model or load_model(settings.default_model))
    if isinstance(model, PainterModel):
        width, switches = panorama_width(model), dict.fromkeys(OF_PUT, False) | {"painter": True}
    else:
        width, switches = (model.panoramic or Panoramic()).width, dict.fromkeys(OF_PAINTERS, False)
    settings = dataclasses.replace(settings, **switches)  # type: ignore[arg-type]
    if settings.keep_uvs and mesh.uv is None:
        raise InputError("the mesh has no UVs to keep; let urbanjax unwrap it")
    with watch("viewpoints"):
        if site is None:
            terrain = with_ground(mesh)
            site = Site(terrain, _viewpoints(terrain, streets, settings, width))
            whole = terrain.caster.mesh
        else:
            whole = mesh
        cameras = [camera.resized(width, width // 2) for camera in site.cameras]
    keep = np.zeros(len(whole.faces), bool)
    keep[: len(mesh.faces)] = mesh.is_textured & settings.keep_textures
    if keep.all():
        log.warning("Every face has a texture already, so nothing is painted")
        return Textured(mesh, cameras, _report_of_no_work(mesh, settings))
    kept = [whole.select(keep)] if keep.any() else []
    bare, others = whole.select(~keep) if kept else whole, [*kept, *filter(None, [site.around])]
    scene = bare, others, site.terrain, cameras
    if isinstance(model, PainterModel):
        baked, found = paint_city(*scene, model, settings, site.panoramas, observe, watch)
    else:
        given = site.panoramas, site.palette
        baked, found = translate_city(*scene, model, settings, *given, observe, watch)
    baked = concatenate([baked, *kept]) if kept else baked
    loop = sum(watch.seconds.get(stage, 0) for stage in ("render", "translate", "propagate"))
    counts = {"faces": len(baked.faces), "faces_kept": int(keep.sum()), "viewpoints": len(cameras)}
    report = {
        "settings": dataclasses.asdict(settings) | {"texel_size": found["texel_size"]},
        "additions": additions(settings, PAPER),
        "counts": counts | found["counts"],
        "streets": "found" if streets is None else "given",
        "ground_added": whole is not mesh,
        "coverage": found["coverage"],
        "seconds": watch.seconds,
        "seconds_per_viewpoint": loop / max(len(cameras), 1),
    }
    return Textured(baked, cameras, report, found.get("palette"))


def _report_of_no_work(mesh: Mesh, settings: Settings) -> dict[str, Any]:
    return {
        "settings": dataclasses.asdict(settings),
        "additions": [],
        "counts": {"faces": len(mesh.faces), "faces_kept": len(mesh.faces), "viewpoints": 0},
        "ground_added": False,
        "coverage": {"painted_by_network": 0.0},
        "seconds": {},
    }


def _checked(model: CutModel | PainterModel) -> CutModel | PainterModel:
    """Any RGB translator gets its edges joined: the weights do not depend on the padding."""
    if isinstance(model, PainterModel):
        if model.task != "streets":
            raise InputError(f"the model paints {model.task}; name one that paints streets")
        return model
    if model.generator.outputs != 3 or (model.channels != 3 and not model.panoramic):
        raise InputError("the model does not translate RGB pictures; name a PUT or CUT model")
    return model.replace(generator=model.generator.clone(wrap=True))


def _viewpoints(
    terrain: Terrain, streets: Sequence[Line] | None, settings: Settings, width: int
) -> list[Equirectangular]:
    lines = find_streets(terrain, settings.eye_height) if streets is None else streets
    if cameras := place_viewpoints(terrain, lines, settings.spacing, settings.eye_height, width):
        count = min(settings.most_viewpoints or len(cameras), len(cameras))
        return [cameras[i * len(cameras) // count] for i in range(count)]
    if streets is None:
        raise NoViewpoints("no open ground to stand on; check that the mesh is in metres, Z up")
    (x0, y0, _), (x1, y1, _) = terrain.caster.mesh.bounds + terrain.caster.mesh.origin
    raise NoViewpoints(
        f"the streets miss the open ground of the mesh (x {x0:.0f} to {x1:.0f}, y {y0:.0f} to "
        f"{y1:.0f}); check their coordinate system, or give none to have them found"
    )
