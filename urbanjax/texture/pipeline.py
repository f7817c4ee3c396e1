"""The loop of the paper's Figure 2: render, translate, propagate."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt8

from urbanjax.additions import additions
from urbanjax.errors import InputError
from urbanjax.geometry.atlas import Atlas, from_uvs, unwrap
from urbanjax.geometry.cameras import Equirectangular
from urbanjax.geometry.mesh import Mesh, MeshLike, as_mesh, concatenate
from urbanjax.nets.put import partial_input
from urbanjax.pixels import to_signed, to_uint8
from urbanjax.pretrained import CutModel, Panoramic, load_model
from urbanjax.progress import Stopwatch, log, track
from urbanjax.texture.calibration import calibrate
from urbanjax.texture.canvas import Canvas
from urbanjax.texture.settings import PAPER, Settings
from urbanjax.texture.unseen import finish
from urbanjax.urban.terrain import Terrain, with_ground
from urbanjax.urban.viewpoints import Line, find_streets, place_viewpoints
from urbanjax.views.grey import GreyView, render_grey
from urbanjax.views.hints import Hints

Panorama = UInt8[np.ndarray, "h w 3"]
Observer = Callable[[Equirectangular, GreyView, Panorama], None]
_TEXEL_SIZE, _TEXEL_BUDGET = 0.08, 30e6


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
        palette: The colours of what no viewpoint sees, as another part's result has them.
    """

    terrain: Terrain
    cameras: Sequence[Equirectangular]
    around: Mesh | None = None
    panoramas: dict[int, Panorama] | None = None
    palette: Float[np.ndarray, "kinds 3"] | None = None


def texture(
    mesh: MeshLike,
    streets: Sequence[Line] | None = None,
    model: CutModel | None = None,
    settings: Settings | None = None,
    observe: Observer | None = None,
    site: Site | None = None,
) -> Textured:
    """Gives a mesh a texture atlas in the style of street panoramas.

    Args:
        mesh: A `Mesh`, or a trimesh mesh or scene, in metres with Z up.
        streets: Centre lines in the mesh's local x and y. By default they are found in the free
            space.
        model: A PUT or CUT model from `urbanjax.load_model`. By default the shipped one.
        settings: By default `Settings()`.
        observe: Is called with each camera, its grey render and the render's translation.
        site: Takes the place of `streets`, for a mesh that is part of a larger city.
    """
    mesh, settings, watch = as_mesh(mesh), settings or Settings(), Stopwatch()
    model = _wrapping(model or load_model("put"))
    expects = model.panoramic or Panoramic()
    if settings.keep_uvs and mesh.uv is None:
        raise InputError("the mesh has no UVs to keep; let urbanjax unwrap it")
    with watch("viewpoints"):
        if site is None:
            terrain = with_ground(mesh)
            site = Site(terrain, _viewpoints(terrain, streets, settings, expects.width))
            whole = terrain.caster.mesh
        else:
            terrain, whole = site.terrain, mesh
        cameras = [camera.resized(expects.width, expects.width // 2) for camera in site.cameras]
    with watch("atlas"):
        keep = np.zeros(len(whole.faces), bool)
        keep[: len(mesh.faces)] = mesh.is_textured & settings.keep_textures
        if keep.all():
            log.warning("Every face has a texture already, so nothing is painted")
            return Textured(mesh, cameras, _report_of_no_work(mesh, settings))
        kept = [whole.select(keep)] if keep.any() else []
        atlas, texel_size = _atlas(whole.select(~keep) if kept else whole, settings)
        others = [*kept, site.around] if site.around else kept
        scene = concatenate([atlas.mesh, *others]) if others else atlas.mesh
        hints = Hints(scene, settings.seed, settings.sketch and expects.hints, terrain)
        shown = hints if expects.hints else None
        canvas = Canvas(atlas, settings, shown, scene)
    if settings.calibrate:
        with watch("calibrate"):
            model = calibrate(model, expects)
    log.info("%d viewpoints, texels of %.2f m", len(cameras), texel_size)

    for number, camera in enumerate(track(cameras, "Viewpoints")):
        with watch("render"):
            view = render_grey(canvas.caster, camera, shown)
            colours, mask = canvas.partial(view.surface)
        with watch("translate"):
            known = {} if site.panoramas is None else site.panoramas
            if number not in known:
                known[number] = _translate(model, expects, view.grey, colours, mask)
            panorama = known[number]
        with watch("propagate"):
            canvas.paint(camera, view, panorama)
        if observe:
            observe(camera, view, panorama)

    with watch("fill"):
        finished = finish(canvas, hints, terrain, site.palette)
    with watch("bake"):
        baked = atlas.bake(finished.colours)
        baked = concatenate([baked, *kept]) if kept else baked
    sketched = hints.face_wall[: len(atlas.mesh.faces)] >= 0
    loop = sum(watch.seconds.get(stage, 0) for stage in ("render", "translate", "propagate"))
    report = {
        "settings": dataclasses.asdict(settings) | {"texel_size": texel_size},
        "additions": additions(settings, PAPER),
        "counts": {
            "faces": len(baked.faces),
            "faces_kept": int(keep.sum()),
            "viewpoints": len(cameras),
            "pages": len(atlas.page_shapes),
            "texels": len(finished.colours),
        },
        "streets": "found" if streets is None else "given",
        "ground_added": whole is not mesh,
        "coverage": {
            "painted_by_network": 1
            - finished.roof_share
            - finished.other_share
            - finished.bare_share,
            "filled_roofs": finished.roof_share,
            "filled_other": finished.other_share,
            "sketched_walls": float(np.average(sketched, weights=atlas.mesh.areas)),
        },
        "seconds": watch.seconds,
        "seconds_per_viewpoint": loop / max(len(cameras), 1),
    }
    return Textured(baked, cameras, report, finished.palette)


def _report_of_no_work(mesh: Mesh, settings: Settings) -> dict[str, Any]:
    return {
        "settings": dataclasses.asdict(settings),
        "additions": [],
        "counts": {"faces": len(mesh.faces), "faces_kept": len(mesh.faces), "viewpoints": 0},
        "ground_added": False,
        "coverage": {"painted_by_network": 0.0},
        "seconds": {},
    }


def _wrapping(model: CutModel) -> CutModel:
    """Any RGB translator, with its edges joined: the weights do not depend on the padding."""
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


def _atlas(mesh: Mesh, settings: Settings) -> tuple[Atlas, float]:
    affordable = float(np.sqrt(mesh.areas.sum() / _TEXEL_BUDGET))
    size = settings.texel_size or max(_TEXEL_SIZE, affordable)
    return from_uvs(mesh, size) if settings.keep_uvs else unwrap(
        mesh, size, settings.page_size
    ), size


def _translate(
    model: CutModel, expects: Panoramic, grey: np.ndarray, colours: np.ndarray, mask: np.ndarray
) -> Panorama:
    """g(h(S)). Colours stay above 0, which would mean sky."""
    inputs = partial_input(
        jnp.asarray(to_signed(grey[None, ..., None])),
        jnp.asarray(to_signed(np.maximum(colours[None], 1))),
        jnp.asarray(mask[None, ..., None] & expects.partial),
        expects.merged,
    )
    return to_uint8(np.asarray(model(inputs))[0])
