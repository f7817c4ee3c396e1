"""The loop of the paper's Figure 2, for a PUT or CUT model: render, translate, propagate."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from urbanjax.geometry.atlas import Atlas, from_uvs, unwrap
from urbanjax.geometry.cameras import Equirectangular
from urbanjax.geometry.mesh import Mesh, concatenate
from urbanjax.nets.put import partial_input
from urbanjax.pixels import to_signed, to_uint8
from urbanjax.pretrained import CutModel, Panoramic
from urbanjax.progress import Stopwatch, log, track
from urbanjax.texture.calibration import calibrate
from urbanjax.texture.canvas import Canvas
from urbanjax.texture.painted import Observer
from urbanjax.texture.route import Panorama
from urbanjax.texture.settings import Settings
from urbanjax.texture.unseen import finish
from urbanjax.urban.terrain import Terrain
from urbanjax.views.grey import render_grey
from urbanjax.views.hints import Hints

_TEXEL_SIZE, _TEXEL_BUDGET = 0.08, 30e6


def translate_city(
    mesh: Mesh,
    others: Sequence[Mesh],
    terrain: Terrain,
    cameras: Sequence[Equirectangular],
    model: CutModel,
    settings: Settings,
    panoramas: dict[int, Panorama] | None,
    palette: Float[np.ndarray, "kinds 3"] | None,
    observe: Observer | None,
    watch: Stopwatch,
) -> tuple[Mesh, dict[str, Any]]:
    """The textured `mesh`, and its part of the report. The `others` are seen, but not painted."""
    expects = model.panoramic or Panoramic()
    with watch("atlas"):
        atlas, texel_size = _atlas(mesh, settings)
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
            known = {} if panoramas is None else panoramas
            if number not in known:
                known[number] = _translate(model, expects, view.grey, colours, mask)
            panorama = known[number]
        with watch("propagate"):
            canvas.paint(camera, view, panorama)
        if observe:
            observe(camera, view, panorama)

    with watch("fill"):
        done = finish(canvas, hints, terrain, palette)
    with watch("bake"):
        baked = atlas.bake(done.colours)
    sketched = hints.face_wall[: len(atlas.mesh.faces)] >= 0
    return baked, {
        "texel_size": texel_size,
        "counts": {"pages": len(atlas.page_shapes), "texels": len(done.colours)},
        "coverage": {
            "painted_by_network": 1 - done.roof_share - done.other_share - done.bare_share,
            "filled_roofs": done.roof_share,
            "filled_other": done.other_share,
            "sketched_walls": float(np.average(sketched, weights=atlas.mesh.areas)),
        },
        "palette": done.palette,
    }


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
