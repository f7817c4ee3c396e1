"""From a rough mesh and roughly posed views to a sharp texture atlas."""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from jaxtyping import Bool
from ml_collections import ConfigDict

from urbanjax.align.bake import Baker, compile_bake
from urbanjax.align.checks import agreement, back_facing_share, choose_side, sample_views
from urbanjax.align.devices import release_memory
from urbanjax.align.edits import Edit, apply_edit
from urbanjax.align.optimise import Energy, compile_ahead, optimise
from urbanjax.align.overlap import Overlap, choose_neighbours, measure_overlap
from urbanjax.align.pages import Baked, bake_pages
from urbanjax.align.preparation import Prepared, prepare
from urbanjax.align.settings import additions_of, check_config
from urbanjax.align.sight import Surface
from urbanjax.align.views import Mask, View
from urbanjax.errors import InputError
from urbanjax.geometry.atlas import Atlas, from_uvs, unwrap
from urbanjax.geometry.mesh import Mesh, MeshLike, as_mesh
from urbanjax.geometry.rays import RayCaster
from urbanjax.progress import Stopwatch, log


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """The textured mesh, the aligned views with their final cameras, and the seen texels.

    `background` has a small mask for each view, if that was looked for. A view has its outliers.
    """

    mesh: Mesh
    views: list[View]
    atlas: Atlas
    seen: Bool[np.ndarray, " texels"]
    history: list[Energy]
    report: dict[str, Any]
    background: Sequence[Mask] = ()


def align(
    mesh: MeshLike,
    views: Sequence[View],
    config: ConfigDict,
    edits: Sequence[Edit] = (),
    seed: int | None = None,
) -> Result:
    """Textures a mesh from roughly posed photos.

    Args:
        mesh: A `Mesh`, or a trimesh mesh or scene, in metres with Z up.
        views: The photos with their cameras, from `read_views`.
        config: A size of configs/align.py, as in `urbanjax.load_config("align:paper")`.
        edits: Regions to inpaint or reshuffle after the alignment (the paper's Section 6).
        seed: Of the random samples and the patch search. By default the config's.
    """
    check_config(config)
    mesh, seed = as_mesh(mesh), config.get("seed", 0) if seed is None else seed
    rng, watch = np.random.default_rng(seed), Stopwatch()
    with watch("overlap"):
        caster = RayCaster(mesh)
        back_facing = back_facing_share(caster, views, rng)
        side = 0 if config.two_sided else choose_side(back_facing)
        surface = Surface(caster, side, config.get("fade_edges", True))
        given, overlap, unused = _seeing(views, measure_overlap(surface, views, rng))
        _check_edits(surface, given, edits)
        neighbours = choose_neighbours(overlap, config.neighbours)
    with watch("atlas"):
        texel_size = config.atlas.texel_size or _texel_size(mesh, given, overlap, config.atlas)
        atlas = (from_uvs if config.atlas.keep_uvs else unwrap)(mesh, texel_size)

    with ThreadPoolExecutor(1) as pool:
        if config.refine_poses:  # That keeps one core busy for about as long as the compiler needs.
            pool.submit(compile_ahead, surface, given, neighbours, config.patches)
            pool.submit(compile_bake, surface, given)
        prepared = prepare(surface, given, neighbours, config, rng, watch)
    with watch("patches"):
        views, history = optimise(surface, prepared.views, neighbours, config.patches, rng)
    prepared = prepared._replace(views=[])
    for edit in edits:
        with watch("edits"):
            views = apply_edit(surface, views, neighbours, edit, config, rng)

    with watch("bake"):
        release_memory()
        finest = texel_size if config.atlas.get("full_size", False) else None
        baker = Baker(surface, views, config.atlas.power, config.atlas.sharpen, finest)
        baked = bake_pages(atlas, baker, tuple(config.atlas.unseen_colour), texel_size)
        del baker
        release_memory()
    report = {
        "seed": seed,
        "settings": config.to_dict(),
        "additions": additions_of(config),
        "views": [
            _view_report(*pair, prepared, i)
            for i, pair in enumerate(zip(given, views, strict=True))
        ],
        "unused_views": unused,
        "back_facing_share": back_facing,
        "left_out": _left_out(prepared, range(len(views))),
        "aligned": {
            "agreement": agreement(caster, sample_views(views)),
            "sharpness": _slope(views) / max(_slope(given), 1e-9),
        },
        "texel_size": texel_size,
        **_coverage(baked),
        "energy": [energy._asdict() for energy in history],
        "seconds": watch.seconds,
    }
    return Result(baked.mesh, views, atlas, baked.seen, history, report, prepared.background)


def _seeing(views: Sequence[View], overlap: Overlap) -> tuple[list[View], Overlap, list[str]]:
    """The views that see the mesh, their overlap, and the names of the others."""
    sees = np.count_nonzero(overlap.weight, axis=1) > 0
    if not sees.any():
        raise InputError(
            "no camera sees the mesh; check that both have the same origin and units, that the "
            "poses are the right way round, and that masks are white on the object"
        )
    unused = [view.name for view, used in zip(views, sees, strict=True) if not used]
    if unused:
        log.info("%d of %d views miss the mesh, such as %s", len(unused), len(views), unused[0])
    kept = [view for view, used in zip(views, sees, strict=True) if used]
    return kept, Overlap(overlap.weight[sees], overlap.colour[sees]), unused


def _check_edits(surface: Surface, views: list[View], edits: Sequence[Edit]) -> None:
    cameras = {view.name: view.camera for view in views}
    for edit in edits:
        if (
            edit.view not in cameras
            or not surface.meet(cameras[edit.view]).found[edit.region].any()
        ):
            raise InputError(f"{edit.view}: the marked region is not on the mesh; mark another")


def _texel_size(mesh: Mesh, views: list[View], overlap: Overlap, config: ConfigDict) -> float:
    """Metres: as fine as the pixels of the best photos, within the budget.

    Where the views are the photos themselves, finer texels make up for resampling them.
    """
    zooms = [0.6 * view.zoom if config.get("full_size", False) else 1 for view in views]
    best = (overlap.weight * np.square(np.maximum(zooms, 1))[:, None]).max(axis=0)
    wanted = 0.6 / float(np.sqrt(np.median(best[best > 0])))
    affordable = float(np.sqrt(mesh.areas.sum() / config.max_texels))
    if affordable > 2 * wanted:
        log.warning("The atlas is coarser than the photos; raise --config.atlas.max_texels")
    return max(wanted, affordable)


def _slope(views: Sequence[View]) -> float:
    """The mean step in green from a pixel to the next."""
    greens = (view.picture[..., 1].astype(np.float32) for view in views)
    return float(np.mean([np.abs(np.diff(green)).mean() for green in greens]))


def _view_report(given: View, final: View, prepared: Prepared, index: int) -> dict[str, Any]:
    cosine = (np.sum(given.camera.pose[:3, :3] * final.camera.pose[:3, :3]) - 1) / 2
    return {
        "name": given.name,
        "turned_degrees": float(np.degrees(np.arccos(cosine.clip(-1, 1)))),
        "moved_metres": float(np.linalg.norm(final.camera.centre - given.camera.centre)),
        "focal_factor": final.camera.fx / given.camera.fx,
        "distortion": final.bend - given.bend,
        "gain": prepared.gains[index].tolist(),
        "left_out": _left_out(prepared, [index]),
    }


def _left_out(prepared: Prepared, indices: Sequence[int]) -> dict[str, float]:
    """Of the pixels that show the mesh in those views, the share of each kind of mask."""

    def count(masks: list[Mask]) -> int:
        return sum(int(masks[i].sum()) for i in indices) if masks else 0

    shown = max(count(prepared.shown), 1)
    return {name: count(getattr(prepared, name)) / shown for name in ("outliers", "background")}


def _coverage(baked: Baked) -> dict[str, Any]:
    mesh, share, unseen = baked.mesh, float(baked.seen.mean()), int((~baked.seen_faces).sum())
    log.info("The photos cover %.0f%% of the surface; %d faces are unseen", 100 * share, unseen)
    return {
        "faces": len(mesh.faces),
        "unseen_faces": unseen,
        "degenerate_faces": int((mesh.areas == 0).sum()),
        "texels": len(baked.seen),
        "coverage": share,
    }
