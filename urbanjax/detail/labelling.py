"""Labels for photos and walls that have none, which is what `repair` asks of these networks."""

import dataclasses

import numpy as np

from urbanjax.detail.chains.choice import make_facades
from urbanjax.detail.chains.facades import facade_labels
from urbanjax.detail.fronts import Front
from urbanjax.detail.networks import Networks
from urbanjax.detail.shells import Shell, make_plane
from urbanjax.detail.styles import Styles
from urbanjax.detail.work import Facade, Work
from urbanjax.geometry.fill import continued
from urbanjax.geometry.mesh import Mesh
from urbanjax.io.images import resize
from urbanjax.urban.buildings import Building
from urbanjax.urban.elements import CMP_ID, FLOOR, Mask, find_boxes, layout_of, rhythm
from urbanjax.urban.labels import LAYOUT, Labels, resize_nearest
from urbanjax.urban.walls import Wall
from urbanjax.views.conditioning import Picture, Sketch

_GUESS = 14.0  # Metres along the side of a photo's square, before its windows say more.
_LONGEST_SIDE = 2000  # Pixels.
_SHIPPED = Networks()


def label_photo(
    networks: Networks,
    image: Picture,
    metres: tuple[float, float] | None = None,
    known: Mask | None = None,
) -> Labels:
    """CMP ids for a rectified photo of (height, width) `metres`, read only where `known`."""
    image = image if known is None else continued(image, known)
    sides = np.array(image.shape[:2])
    extent = np.array(metres) if metres else sides * _GUESS / np.sqrt(sides.prod())
    if metres is None:
        rough = _labels(networks, image, extent, quick=True)
        if found := rhythm(find_boxes(rough == CMP_ID["window"], 20)):
            extent *= np.clip(FLOOR / (found.floor * extent[0] / len(rough)), 0.4, 2.5)
    return resize_nearest(_labels(networks, image, extent), *sides)


@dataclasses.dataclass(frozen=True)
class Labeller:
    """The networks in the form that `repair.Settings.labeller` takes."""

    networks: Networks = dataclasses.field(default_factory=Networks)
    seed: int = 0

    def photo(
        self, image: Picture, metres: tuple[float, float] | None, known: Mask | None
    ) -> Labels:
        return label_photo(self.networks, image, metres, known)

    def wall(self, mesh: Mesh, wall: Wall, shape: tuple[int, int]) -> Labels:
        """Invents a layout. The walls of one building share its style."""
        normal = np.cross(wall.axes[1], wall.axes[0])
        corners = mesh.triangles[wall.faces] - wall.corner
        plane = make_plane(corners, normal, wall.axes[0])
        building = Building(str(wall.building), wall.faces, wall.corner, corners)
        facade = Facade(Front(0, plane, plane.outline, [], 10.0))
        shell = Shell(building, [plane], [], corners[:0], wall.axes[0], [])
        work = Work(shell, [facade], self.seed, Styles(), {})
        make_facades(self.networks, [work], paint=False)
        return facade_labels(facade, shape)


def _labels(networks: Networks, image: Picture, extent: np.ndarray, quick: bool = False) -> Labels:
    if "facade_labels" not in networks.given:
        pixel = max(networks.labeller.pixel_size, extent.max() / _LONGEST_SIDE)
        height, width = np.maximum(np.round(extent / pixel), 1).astype(int).tolist()
        return networks.labeller(image, (width, height), quick)
    model = networks["facade_labels"]
    shape, steps = model.grid(*extent)
    sketch = Sketch(np.ones(shape, bool), resize(image, *shape[::-1]), steps, np.zeros(shape))
    data = model.training["config"]["data"] if model.training else {}
    if not (model.generator.lightweight or data.get("blind")):
        # The paper's network is always told the windows, so the shipped one finds them first.
        found = resize_nearest(_labels(_SHIPPED, image, extent, quick), *shape)
        sketch = sketch._replace(windows=LAYOUT.paint(layout_of(found)))
    return model([sketch], [np.zeros(model.generator.latent)])[0].astype(np.int32) + 1
