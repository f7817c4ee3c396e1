"""The paper's section 5: random patches of normals, of each stage against a real place."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt8
from scipy import ndimage

from urbanjax.data.scenes import scene_seed
from urbanjax.data.sites import Site, Sites, scoring_sites
from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.rays import RayCaster
from urbanjax.pixels import to_signed, to_uint8
from urbanjax.pretrained import AlisModel, FlowModel, RefinerModel, load_model
from urbanjax.pretrained.perceptual import lpips
from urbanjax.progress import log, track
from urbanjax.recipes.base import EvaluationOptions, Scores
from urbanjax.sculpt.fine import FINE_MODELS, FineModel
from urbanjax.sculpt.pipeline import generate_heights, sculpt
from urbanjax.sculpt.settings import DEFAULT_MODEL, PAPER, Settings
from urbanjax.training import scores
from urbanjax.training.evaluation import picture_count, training_data
from urbanjax.training.fid import Fid
from urbanjax.training.scores.towns import shade, town_pictures
from urbanjax.urban.coarse import coarse_clay, grid_lines
from urbanjax.urban.heightmaps import HeightMap, from_mesh
from urbanjax.views.normal_maps import oblique, render_maps

_PATCH = 64  # Pixels, which span the paper's 20 m.
_REAL_SIDE = 250.0  # Metres of the real site, about its middle.
_HEADLINE = ("kd_dino", "kd_dino_spread", "precision", "recall")
_FLAT = np.cos(np.radians(8))


class Patches(NamedTuple):
    """Normal maps as pictures; and the world's normals, and heights over the lowest ground."""

    pictures: UInt8[np.ndarray, "n h w 3"]
    normals: Float[np.ndarray, "n h w 3"]
    heights: Float[np.ndarray, "n h w"]


def of_model(
    model: AlisModel | FlowModel | RefinerModel | FineModel, options: EvaluationOptions
) -> Scores:
    """What `urbanjax evaluate` reports for a model of either stage, with its partner.

    The headline scores are those of the model's own stage, before any flattening.
    """
    data = training_data(model)
    if options.heights:
        sites = scoring_sites(options.heights)
    else:
        try:
            sites = Sites(
                data.get("heights", "synthetic"), data.get("held_out", ""), data.get("unit", "")
            )
        except InputError as error:
            raise InputError(f"{error} with --heights") from None
    refiner: RefinerModel | bool = True
    if isinstance(model, RefinerModel):
        partner, refiner = options.partner or data.get("coarse") or DEFAULT_MODEL, model
        stage, coarse, fine = "coarse", load_model(partner, FlowModel), None
        # A refiner of another scale is scored on the same tiles, enlarged or reduced.
        coarse = coarse.replace(pixel_size=2 * model.pixel_size)
    elif isinstance(model, FineModel):
        partner = options.partner or data.get("coarse", "")
        partner = DEFAULT_MODEL if partner in ("", "blurred") else partner
        stage, coarse, fine = "fine", load_model(partner, (FlowModel, AlisModel)), model
    else:
        cut = not options.paper and (isinstance(model, FlowModel) or model.generator.footprints)
        partner = options.partner or ("normals_paired" if cut else "normals")
        stage, coarse, fine = "coarse", model, load_model(partner, FINE_MODELS)
    sizes = options.patches, options.side, options.split
    squares = picture_count(model, options, 48)
    baseline = scoring_sites(options.baseline).load("validation")[0] if options.baseline else None
    found = evaluate(
        coarse, fine, sites, *sizes, options.fid, squares, refiner, baseline, options.paper
    )
    own = {key.removesuffix(f"_{stage}"): value for key, value in found.items()}
    headline = {key: own[key] for key in _HEADLINE if key in own}
    return (
        headline | found | {"scene": options.split, "reference": sites.held_out, "partner": partner}
    )


def evaluate(
    coarse: AlisModel | FlowModel,
    fine: FineModel | None,
    sites: Sites,
    patches: int = 500,
    side: float = 150.0,
    split: str = "test",
    fid: Fid | None = None,
    squares: int = 48,
    refiner: RefinerModel | bool = True,
    baseline: Site | None = None,
    paper: bool = False,
) -> dict[str, Any]:
    """Scores each stage of a generated town, unflattened, against the held-out ones of `sites`.

    `lpips` is a mean over random pairs of patches. `flat_walls` and `flat_roofs` are the shares
    of their pixels around which, within 1.5 m, the normals keep to 8 degrees. `overhang` is the
    share of the area that faces down by more than 5 degrees, and `upright` is `upright_share`.

    Args:
        coarse: Makes the heights.
        fine: Refines the mesh; None scores the coarse stage alone.
        sites: Their validation split is the reference.
        patches: Oblique views of 20 m, of each stage and of the first site.
        side: Metres along the town.
        split: Chooses the town's seed.
        fid: Adds FID on the patches.
        squares: Views from above of each stage, for `kd_dino`; the sites give twice as many.
        refiner: As for `generate_heights`.
        baseline: Another place, scored like a stage. The paper takes 3DBAG's LoD2 buildings.
        paper: Switches off all our additions to `sculpt`, and not only the flattening.
    """
    if patches < 2 or not 60 <= side <= 500:
        raise InputError(
            f"{patches} patches of a city of {side:g} m; give 2 or more, and 60 to 500 m"
        )
    heights, real = (
        generate_heights((side, side), scene_seed(split), coarse, refiner=refiner),
        sites.load("validation"),
    )
    switches: dict[str, Any] = PAPER if paper else {"iron": 0}
    rough = sculpt(heights, None, Settings("coarse", **switches)).mesh
    meshes = {"real": _real(real[0]), "coarse": rough}
    if fine:
        meshes["fine"] = sculpt(heights, fine, Settings(**switches)).mesh
    if baseline:
        meshes["baseline"] = _real(baseline)
    seen = {name: random_patches(mesh, patches) for name, mesh in meshes.items()}
    above = _from_above([site.above for site in real], 2 * squares)
    features = scores.available("vgg16") and scores.tile_features(seen["real"].pictures)

    found: dict[str, Any] = {}
    for name, mesh in meshes.items():
        own, pictures = {}, seen[name].pictures
        if name != "real":
            own = scores.dino_scores(_from_above([from_mesh(mesh, 0.5)], squares), above)
            if features is not False:
                own["fd_vgg"] = scores.frechet_distance(scores.tile_features(pictures), features)
            if scores.available("alexnet", "lpips_alexnet"):
                own["lpips"] = _mean_lpips(pictures, seen["real"].pictures)
            if fid:
                own["fid"] = fid(pictures, seen["real"].pictures)
        own["flat_walls"], own["flat_roofs"] = flatness(seen[name])
        down = mesh.normals[:, 2] < -np.sin(np.radians(5))
        own["overhang"] = float(np.average(down, weights=mesh.areas))
        own["upright"] = upright_share(mesh)
        found |= {f"{key}_{name}": value for key, value in own.items()}
    return found | {"patches": patches}


def upright_share(mesh: Mesh) -> float:
    """Of the area that is steeper than 60 degrees, the share within 5 degrees of upright."""
    rise = np.abs(mesh.normals[:, 2])
    steep = mesh.areas * (rise < 0.5)
    return float(steep[rise < np.sin(np.radians(5))].sum() / max(steep.sum(), 1e-9))


def _from_above(towns: list[HeightMap], count: int) -> list[UInt8[np.ndarray, "h w 3"]]:
    """The town protocol's pictures; or of any squares, where the towns are too small or empty."""
    try:
        return list(town_pictures(towns, count))
    except InputError:
        rng, side = np.random.default_rng(0), round(min(112, *towns[0].extent) / 0.75)
        turns, middle = rng.uniform(0, 2 * np.pi, count), np.divide(towns[0].extent, 2)
        log.warning("A town is too small or too empty for the protocol; kd_dino is of its middle")
        return [shade(towns[0].window(middle, side, 0.5, turn)) for turn in turns]


def random_patches(mesh: Mesh, count: int) -> Patches:
    """From any side and 30 to 60 degrees up, with no more than a twentieth off the mesh."""
    caster, rng, found = RayCaster(mesh), np.random.default_rng(0), []
    low, high = mesh.bounds
    for _ in range(50 * count):
        target = np.append(rng.uniform(low[:2], high[:2]), low[2] + 3)
        camera = oblique(target, rng.uniform(0, 360), (_PATCH, _PATCH), rng.uniform(30, 60))
        depth, normals = render_maps(caster, camera)
        if np.isfinite(depth).mean() >= 0.95:
            heights = camera.rays()[0][..., 2] + depth * camera.forward[2] - low[2]
            world = (normals * (1, -1, -1)) @ camera.pose[:3, :3]
            found.append((to_uint8(normals), world, heights))
        if len(found) == count:
            return Patches(*map(np.stack, zip(*found, strict=True)))
    raise InputError("a place is too small for patches of 20 m; give one of at least 60 m")


def flatness(patches: Patches) -> tuple[float, float]:
    """The flat share of the walls, and of the roofs."""
    mean = ndimage.uniform_filter(patches.normals, (1, 5, 5, 1))
    length = np.linalg.norm(mean, axis=-1)
    raised, steep = patches.heights > 2.5, mean[..., 2] < 0.5 * length
    walls, roofs = ((length > _FLAT)[raised & kind] for kind in (steep, ~steep))
    return float(walls.sum() / max(walls.size, 1)), float(roofs.sum() / max(roofs.size, 1))


def _real(site: Site) -> Mesh:
    if site.mesh:
        return site.mesh
    x, y = (grid_lines(min(n, _REAL_SIDE)) + max(n - _REAL_SIDE, 0) / 2 for n in site.above.extent)
    return coarse_clay(site.above, x, y).mesh()


def _mean_lpips(a: UInt8[np.ndarray, "n h w 3"], b: UInt8[np.ndarray, "n h w 3"]) -> float:
    # Reversed, or each pair would share its camera's direction.
    x, y = (to_signed(jnp.asarray(pictures)) for pictures in (a, b[::-1]))
    parts = [lpips(x[i : i + 50], y[i : i + 50]) for i in track(range(0, len(a), 50), "LPIPS")]
    return float(np.concatenate(parts).mean())
