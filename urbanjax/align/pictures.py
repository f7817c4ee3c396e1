"""Pictures for people: the preview, the mesh over the photos, aligned images, unseen texels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from urbanjax.align.devices import in_threads
from urbanjax.align.full_size import FullSize
from urbanjax.align.pipeline import Result
from urbanjax.align.sight import Surface
from urbanjax.align.views import Picture, View, grow_marks
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.preview import contact_sheet
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import SKY, render
from urbanjax.io.cameras.nerfstudio import transforms_document
from urbanjax.io.files import write_json
from urbanjax.io.images import save_image
from urbanjax.progress import track


def _few(views: Sequence[View], count: int) -> list[View]:
    chosen = np.unique(np.linspace(0, len(views), count, endpoint=False).astype(int))
    return [views[i].fitted(480) for i in chosen]


def preview(result: Result, photos: Sequence[View]) -> Picture:
    """Three photos, and under each the textured mesh from its camera."""
    caster, by_name = RayCaster(result.mesh), {view.name: view for view in photos}
    views = _few(result.views, 3)
    renders = in_threads(lambda view: render(caster, view.camera, background=SKY, samples=2), views)
    return contact_sheet([[by_name[view.name].fitted(480).picture for view in views], renders])


def overlay(caster: RayCaster, views: Sequence[View]) -> Picture:
    """Six photos with the mesh's outlines and creases in green, and masked parts dark."""
    pictures = []
    for view in _few(views, 6):
        spots = Surface(caster, 0).meet(view.camera)
        normal = spots.normal * spots.found[..., None]
        crease = ndimage.morphological_gradient(normal, (3, 3, 1)).max(axis=-1) > 0.5
        step = ndimage.morphological_gradient(spots.distance, 3) > 0.1 * spots.distance
        picture = np.where(view.usable[..., None], view.picture, view.picture // 4)
        picture[crease | step] = 0, 255, 0
        pictures.append(picture)
    return contact_sheet([pictures[i : i + 3] for i in range(0, len(pictures), 3)])


def save_aligned(folder: Path, views: Sequence[View], mesh: Mesh, max_side: int = 0) -> None:
    """The targets as PNG, masks as alpha, with their refined cameras in transforms.json.

    Those that are reduced copies get their photos' detail back, up to `max_side` pixels.
    """
    cameras = {}
    for view in track(views, "Aligned images"):
        own = max(view.picture.shape)
        if view.shot and (side := min(max_side, round(own * view.zoom))) > own:
            view = FullSize(view).picture(side)
        name, usable = f"{view.name.removesuffix('.png')}.png", view.usable
        alpha = [] if usable.all() else [np.uint8(255) * usable]
        save_image(folder / name, np.dstack([view.picture, *alpha]))
        cameras[name] = view.camera
    write_json(folder / "transforms.json", transforms_document(cameras, mesh.origin))


def save_left_out(folder: Path, result: Result) -> None:
    """One picture for each view: black at outliers, grey at background, and white elsewhere."""
    for index, view in enumerate(result.views):
        levels = np.full(view.picture.shape[:2], 255, np.uint8)
        if view.outliers is not None:
            levels[view.outliers] = 0
        if result.background:
            levels[grow_marks(result.background[index], view)] = 64
        save_image(folder / f"{view.name.removesuffix('.png')}.png", levels)


def save_unseen(folder: Path, result: Result) -> None:
    """One picture for each page of the atlas, white where no camera saw the surface."""
    rest = result.seen
    for page, material in enumerate(result.mesh.materials):
        index = result.atlas.page_texels(page).index
        seen, rest = np.split(rest, [len(index)])
        picture = result.atlas.page_picture(page, index, np.uint8(255) * ~seen)
        save_image(folder / f"{material.name}.unseen.png", picture)
