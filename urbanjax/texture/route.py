"""The street painter's panoramas along a route. They wait on the disc until the pages take them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, UInt8

from urbanjax.geometry.cameras import Equirectangular
from urbanjax.geometry.lighting import Surface
from urbanjax.geometry.rays import Hits, RayCaster
from urbanjax.geometry.render import albedo
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.io.images import resize
from urbanjax.pixels import to_signed, to_uint8
from urbanjax.pretrained import PainterModel
from urbanjax.progress import Stopwatch
from urbanjax.texture.settings import Settings
from urbanjax.views import street_drawings
from urbanjax.views.grey import is_settled
from urbanjax.views.surfaces import Surfaces

Panorama = UInt8[np.ndarray, "h w 3"]
TILE, STYLE = (160, 288), np.ones(1, np.float32)
_WRAP = 16  # Columns that are painted on both sides, so that the edges join.
_FAR = 6e4  # Metres to the sky, within float16.


class Route:
    """Paints one viewpoint after another, each continuing the two nearest before it.

    Attributes:
        nearest: For each face, the least metres from which a viewpoint saw it.
    """

    def __init__(
        self,
        caster: RayCaster,
        own: int,
        surfaces: Surfaces,
        colours: Float[np.ndarray, "surfaces owners 3"],
        model: PainterModel,
        cameras: Sequence[Equirectangular],
        settings: Settings,
        folder: Path,
    ) -> None:
        """The first `own` faces of the caster's mesh are painted. Others show their textures."""
        self.caster, self.surfaces, self.colours, self.model = caster, surfaces, colours, model
        self.cameras, self._own, self._settings, self._folder = cameras, own, settings, folder
        self.centres = np.reshape([camera.centre for camera in cameras], (-1, 3))
        self.nearest = np.full(len(caster.mesh.faces), np.inf, np.float32)

    def paint(self, number: int, given: Panorama | None, watch: Stopwatch) -> Panorama:
        """The whole sphere, black in the sky and below what is drawn; or else the `given` one."""
        camera = self.cameras[number]
        with watch("render"):
            flat, surface = street_drawings.render_flat(self.caster, camera, self.surfaces)
            hits = surface.hits
            np.minimum.at(self.nearest, hits.face[hits.found], hits.distance[hits.found])
            rows = street_drawings.elevations(np.arange(len(hits.face)), camera.height)
            drawing = street_drawings.draw_flat(flat, self.colours, rows)
        with watch("translate"):
            panorama = np.zeros((camera.height, camera.width, 3), np.uint8)
            if given is None:
                street_drawings.reveal(drawing, *self._finished(number, surface))
                panorama[: len(drawing)] = self._translated(number, drawing, hits)
            else:
                panorama = resize(given, camera.width, camera.height)
        depth = np.minimum(hits.distance, _FAR).astype(np.float16)
        np.savez(self._folder / f"{number}.npz", picture=panorama[: len(depth)], depth=depth)
        return panorama

    def load(self, number: int) -> tuple[Panorama, Float[np.ndarray, "h w"]]:
        """A viewpoint's drawn rows, and their distances, which are infinite in the sky."""
        with np.load(self._folder / f"{number}.npz") as stored:
            depth = stored["depth"].astype(np.float32)
            return stored["picture"], np.where(depth < _FAR / 2, depth, np.float32(np.inf))

    def painted(
        self,
        drawing: Float[np.ndarray, "h w 15"],
        rng: np.random.Generator,
        wanted: Bool[np.ndarray, "h w"],
    ) -> Panorama:
        """The painter's picture, at the settings' `strength`.

        Not on the ground, where other views would smear it, nor on what is finished already.
        """
        made = to_signed(self.model(drawing, STYLE, rng, TILE, wanted))
        spared = drawing[..., [street_drawings.GROUND_CHANNEL, street_drawings.KNOWN]]
        more = np.float32(self._settings.strength - 1) * (1 - spared.max(axis=-1, keepdims=True))
        return to_uint8(made + more * (made - drawing[..., :3]))

    def _translated(self, number: int, drawing: np.ndarray, hits: Hits) -> Panorama:
        wanted = (hits.face < self._own) & (hits.distance < self._settings.reach)
        around = (0, 0), (_WRAP, _WRAP)
        rng = np.random.default_rng([self._settings.seed % 2**32, number])
        drawing, wanted = np.pad(drawing, (*around, (0, 0)), "wrap"), np.pad(wanted, around, "wrap")
        picture = self.painted(drawing, rng, wanted)[:, _WRAP:-_WRAP]
        return np.maximum(picture, 1) * hits.found[..., None]

    def _finished(
        self, number: int, surface: Surface
    ) -> tuple[Float[np.ndarray, "h w 3"], Bool[np.ndarray, "h w"]]:
        """The paper's partial texture and its mask: kept textures, and earlier panoramas."""
        (hits, position, _), mesh, spacing = surface, self.caster.mesh, self._settings.spacing
        known = (hits.face >= self._own) & mesh.is_textured[hits.face]
        colours = np.zeros(position.shape, np.float32)
        if known.any():
            colours[known] = albedo(mesh, Hits(*(values[known] for values in hits)))
        gaps = np.linalg.norm(self.centres[:number] - self.centres[number], axis=1)
        for other in (int(i) for i in np.argsort(gaps)[:2] if gaps[i] < 1.6 * spacing):
            (picture, depth), camera = self.load(other), self.cameras[other]
            open_ = ~known & (hits.face < self._own) & (hits.distance < self._settings.reach)
            points, now = position[open_], hits.distance[open_]
            pixels, then = camera.project(points)
            column, row = pixels.astype(np.int32).T
            seen = depth[np.minimum(row, len(depth) - 1), column % camera.width]
            good = (row < len(depth) - 1) & (np.abs(seen - then) < 0.1 + 0.03 * then)
            if self._settings.settled_mask:
                towards = (self.centres[number] - camera.centre) / max(gaps[other], 1e-6)
                ahead = np.einsum("ni,i", points - camera.centre, towards)
                good &= is_settled(ahead, then, now, min(gaps[other], spacing))
            open_[open_] = good
            colours[open_], known = sample_bilinear(picture, pixels[good], wrap=True), known | open_
        return to_signed(colours), known
