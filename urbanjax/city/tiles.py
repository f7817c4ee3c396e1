"""A large city as tiles, one in memory at a time, with no seam in the ground.

Tiles take their faces from one ground, so no crack opens. A viewpoint that reaches several tiles
is translated once and paints them all, so no edge shows.
"""

import collections
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from urbanjax import detail, texture
from urbanjax.city.plan import Plan, check_viewpoints, painting_settings, plan_city, spread_out
from urbanjax.detail import tiles
from urbanjax.detail.tiles import Place
from urbanjax.geometry.mesh import Mesh, MeshLike, concatenate
from urbanjax.io.files import PathLike
from urbanjax.io.images import load_image, save_image
from urbanjax.pretrained import load_model
from urbanjax.progress import Stopwatch
from urbanjax.urban.paving import with_lawns
from urbanjax.urban.viewpoints import Line

_SIGHT = 100.0  # Metres around a tile that its panoramas show.


def city_tiles(
    mesh: MeshLike,
    index: PathLike,
    side: float = tiles.TILE_SIZE,
    streets: Sequence[Line] | None = None,
    styles: detail.Styles | None = None,
    settings: detail.Settings | None = None,
    networks: detail.Networks | None = None,
    viewpoints: int = 100,
) -> detail.Detailed:
    """As `finish_city`, but written as 3D Tiles. Tiles that are finished already are kept.

    The result has all layouts and the whole report, but only the fullest tile's mesh and views.

    Args:
        mesh: A `Mesh`, or a trimesh mesh or scene, in metres with Z up.
        index: The JSON file to write. The tiles go into the folder `STEM.tiles` beside it.
        side: Of a tile, in metres.
        streets: As for `finish_city`.
        styles: As for `finish_city`.
        settings: As for `finish_city`.
        networks: As for `finish_city`.
        viewpoints: The most panoramas that stand in each tile.
    """
    check_viewpoints(viewpoints)
    tiles.check_tile_size(side)
    watch = Stopwatch()
    with watch("ground"):
        plan = plan_city(mesh, streets, networks)
        looks = styles or detail.Styles(), settings or detail.Settings()
        maker = TileMaker(plan, Path(index), side, *looks, viewpoints)
    stamps = dict.fromkeys(maker.places, maker.stamp)
    made = tiles.write_tiles(Path(index), plan.detailer.mesh, stamps, maker, _merged)
    made.report["seconds"].update(watch.seconds)
    return dataclasses.replace(made, report=plan.report | made.report)


class TileMaker:
    """Finishes any tile of a plan. `places` has them in the order in which they are to be made."""

    def __init__(
        self,
        plan: Plan,
        index: Path,
        side: float,
        styles: detail.Styles,
        settings: detail.Settings,
        viewpoints: int,
    ) -> None:
        self._plan, self._styles, self._settings = plan, styles, settings
        mesh, ground = plan.detailer.mesh, plan.ground
        self._buildings = tiles.buildings_by_tile(mesh, plan.detailer.named(None), side)
        self._ground = tiles.by_tile(ground.triangles.mean(axis=1) + ground.origin, side)
        centres = np.array([camera.centre for camera in plan.cameras])
        standing = tiles.by_tile(centres + mesh.origin, side)
        # A tile with many viewpoints comes early, since its neighbours continue its panoramas.
        self.places = sorted(
            self._buildings.keys() | self._ground.keys(),
            key=lambda place: (-len(standing.get(place, ())), place),
        )
        self._bounds = np.array([self._masses(place).bounds[:, :2] for place in self.places])

        route = np.concatenate([own[spread_out(len(own), viewpoints)] for own in standing.values()])
        self._cameras: dict[Place, list[int]] = {}
        self._users: collections.Counter[int] = collections.Counter()
        for place, box in zip(self.places, self._bounds, strict=True):
            near = route[_within(centres[route, None, :2], box, texture.Settings.reach)].tolist()
            # Those that a neighbour translated paint first, so that the rest continue them.
            self._cameras[place] = sorted(near, key=lambda n: (n not in self._users, n))
            self._users.update(near)

        arrays = [centres, ground.triangles, ground.face_material, ground.uv, mesh.uv]
        arrays += [material.texture for material in mesh.materials]
        self._painter = load_model(texture.Settings().default_model)
        arrays += jax.tree.leaves(self._painter.params)
        self.stamp = tiles.digest(
            tiles.fingerprint(plan.detailer, styles, settings, side),
            [tiles.array_digest(array) for array in arrays if array is not None],
            [(material.name, material.colour) for material in mesh.materials],
            (mesh.object_ids, mesh.crs, viewpoints),
        )
        self._shared = index.with_suffix(".tiles") / "shared"
        for file in self._shared.glob("?" * len(self.stamp) + ".*"):
            if not file.name.startswith(self.stamp):  # Of a run with other inputs.
                file.unlink()

    def __call__(self, place: Place) -> detail.Detailed:
        plan, watch = self._plan, Stopwatch()
        with watch("detail"):
            detailed = plan.detailer(self._buildings.get(place, []), self._styles, self._settings)
        with watch("texture"):
            ground = plan.ground.select(self._ground.get(place, np.zeros(0, int)))
            mesh, painted = with_lawns(concatenate([detailed.mesh, ground])), None
            if not mesh.is_textured.all():
                mesh, painted = self._paint(place, mesh)
        report = {"seconds": watch.seconds, "detail": detailed.report, "texture": painted}
        return dataclasses.replace(detailed, mesh=mesh, report=report)

    def _paint(self, place: Place, mesh: Mesh) -> tuple[Mesh, dict[str, Any]]:
        numbers = self._cameras[place]
        files = {
            order: self._shared / f"{self.stamp}.{number}.png"
            for order, number in enumerate(numbers)
            if self._users[number] > 1
        }
        panoramas = {order: load_image(file) for order, file in files.items() if file.is_file()}
        cameras = [self._plan.cameras[number] for number in numbers]
        site = texture.Site(self._plan.terrain, cameras, self._around(place), panoramas)
        settings = painting_settings(mesh, self._settings.seed)
        textured = texture.texture(mesh, self._plan.streets, self._painter, settings, site=site)
        for order, file in files.items():
            if not file.is_file():
                save_image(file, panoramas[order])
        return textured.mesh, textured.report

    def _masses(self, place: Place) -> Mesh:
        """A tile before it is detailed and painted."""
        none = np.zeros(0, int)
        faces = np.concatenate([none, *(own.faces for own in self._buildings.get(place, ()))])
        ground = self._plan.ground.select(self._ground.get(place, none))
        return concatenate([self._plan.detailer.mesh.select(faces), ground])

    def _around(self, place: Place) -> Mesh | None:
        box = self._bounds[self.places.index(place)]
        near = [self.places[i] for i in np.flatnonzero(_within(self._bounds, box, _SIGHT))]
        if not (others := [self._masses(other) for other in near if other != place]):
            return None
        around = concatenate(others)
        return with_lawns(around.select(_within(around.triangles[..., :2], box, _SIGHT)))


def _within(
    shapes: Float[np.ndarray, "n corners 2"], box: Float[np.ndarray, "2 2"], reach: float
) -> np.ndarray:
    """Which shapes come within `reach` metres of a box, in x and in y."""
    low, high = shapes.min(axis=1), shapes.max(axis=1)
    return ((high > box[0] - reach) & (low < box[1] + reach)).all(axis=1)


def _merged(reports: list[dict[str, Any]]) -> dict[str, Any]:
    painted = [report["texture"] for report in reports if report["texture"]]
    counts = tiles.summed(own["counts"] for own in painted)
    shares = tiles.summed(
        {key: share * own["counts"]["texels"] for key, share in own["coverage"].items()}
        for own in painted
    )
    return {
        "seconds": tiles.summed(report["seconds"] for report in reports),
        "detail": tiles.merged_reports([report["detail"] for report in reports]),
        "texture": {
            "additions": list(dict.fromkeys(key for own in painted for key in own["additions"])),
            "counts": counts,
            "coverage": {key: share / max(counts["texels"], 1) for key, share in shares.items()},
            "seconds": tiles.summed(own["seconds"] for own in painted),
        },
    }
