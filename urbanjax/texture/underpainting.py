"""What no viewpoint sees well: walls by the street painter, and the rest by the plan painter."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage

from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.io.images import resize
from urbanjax.pixels import to_levels
from urbanjax.pretrained import PainterModel
from urbanjax.texture.route import STYLE, Route
from urbanjax.views import plan_drawings, street_drawings
from urbanjax.views.finishes import draw
from urbanjax.views.surfaces import KIND_OF, Spots

Points = Float[np.ndarray, "n 3"]
_PIXEL = 0.06  # Metres: a panorama's pixel on a wall that is 10 m away.
_ELEVATION = 0.15  # Radians. Of a page, only the ground is told it.
_LONGEST = 1500  # Pixels of a view from above.
_BLOCK = 64  # Such views start and end on multiples of so many pixels.


def on_page(
    route: Route,
    source: Int[np.ndarray, "h w"],
    spots: Spots,
    position: Points,
    wanted: Bool[np.ndarray, " n"],
    texel: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """A page's picture. Its walls stand upright, so it passes for a panorama's middle rows.

    `source` has the number of the nearest texel at each pixel of the page.
    """
    step = max(round(_PIXEL / texel), 1)
    shown = source[step // 2 :: step, step // 2 :: step]
    light = np.ones(shown.shape, np.float32)
    flat = street_drawings.flat_of(Spots(*(x[shown] for x in spots)), position[shown], light)
    drawing = street_drawings.draw_flat(flat, route.colours, _ELEVATION)
    picture = route.painted(drawing, rng, wanted[shown])
    return resize(picture, *source.shape[::-1])


def from_above(route: Route, model: PainterModel, position: Points) -> Float[np.ndarray, "n 3"]:
    """The levels that the plan painter adds to the flat colours at these points.

    Its pixels and its noise belong to their places on the map, so separate pages agree.
    """
    mesh, ends = route.caster.mesh, np.stack([position.min(axis=0), position.max(axis=0)])
    pixel = max(model.pixel_size, float(np.ptp(ends[:, :2], axis=0).max()) / _LONGEST)
    low, high = (ends + mesh.origin)[:, :2] / pixel / _BLOCK
    first, last = np.floor(low - 0.25) * _BLOCK, np.ceil(high + 0.25) * _BLOCK
    x, y = np.meshgrid(*(np.arange(a, b, dtype=np.int64) for a, b in zip(first, last, strict=True)))
    starts = np.dstack([x + 0.5, y + 0.5, 0 * x]) * pixel - mesh.origin * (1, 1, 0)
    starts[..., 2] = mesh.bounds[1, 2] + 1
    hits = route.caster.cast(starts, np.array([0.0, 0, -1]))
    starts[..., 2] -= np.where(hits.found, hits.distance, 0)
    spots = np.full((2, *x.shape), route.surfaces.beyond, np.uint8)
    spots[:, hits.found] = route.surfaces.at(hits.face[hits.found], starts[hits.found])
    colours = route.colours[spots[0], spots[1]]
    key = x * 73_856_093 + y * 19_349_663
    noise = 2 * (draw(key, 0) + draw(key, 1) + draw(key, 2) - 1.5)
    places = (position[:, :2] + mesh.origin[:2]) / pixel - first
    wanted = np.zeros(x.shape, bool)
    wanted[tuple(places[::16, ::-1].T.astype(int))] = True
    drawing = plan_drawings.draw(KIND_OF[spots[0]], colours)
    added = model(drawing, STYLE, noise, (192, 192), wanted) - to_levels(colours)
    # A lawn's edge wavers in the painting, and its green taken from paving would leave purple.
    edge = np.ptp([f(spots[0], 5) for f in (ndimage.maximum_filter, ndimage.minimum_filter)], 0) > 0
    added[edge] = added[edge].mean(axis=-1, keepdims=True)
    return sample_bilinear(added, places)
