"""Pictures of a mesh in its own colours."""

import numpy as np
from jaxtyping import Float, UInt8

from urbanjax.geometry.cameras import Camera
from urbanjax.geometry.lighting import daylight, sunshine, trace
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.rays import Hits, RayCaster
from urbanjax.geometry.sampling import sample_bilinear

SKY = (214, 226, 238)


def render(
    caster: RayCaster,
    camera: Camera,
    *,
    lit: bool = False,
    background: tuple[int, int, int] = (0, 0, 0),
    samples: int = 1,
    sunny: bool = False,
) -> UInt8[np.ndarray, "h w 3"]:
    """Renders unlit, `lit` by an overcast sky, or `sunny`, with `samples` squared rays a pixel."""
    surface = trace(caster, camera.resized(camera.width * samples, camera.height * samples))
    colours = albedo(caster.mesh, surface.hits)
    if sunny:
        colours *= sunshine(caster, surface)
    elif lit:
        colours *= 1.15 * daylight(caster, surface)[..., None]
    colours[~surface.hits.found] = background
    return shrink(colours, samples).round().clip(0, 255).astype(np.uint8)


def albedo(mesh: Mesh, hits: Hits) -> Float[np.ndarray, "*n 3"]:
    """Colours from 0 to 255 at the hits: the texture, else the vertices', else the material's."""
    material = np.where(hits.found, mesh.face_material[hits.face], -1)
    if mesh.vertex_colours is None:
        colours = np.array([m.colour for m in mesh.materials], np.float32)[material]
    else:
        colours = hits.interpolate(mesh.vertex_colours[mesh.faces].astype(np.float32))
    if mesh.uv is None:
        return colours
    uv = hits.interpolate(mesh.uv)
    uv = np.where((uv < 0) | (uv > 1), uv % 1, uv)
    for index in np.flatnonzero(np.bincount(material[hits.found])):
        if (texture := mesh.materials[index].texture) is not None:
            chosen = material == index
            colours[chosen] = sample_bilinear(texture, uv[chosen] * texture.shape[1::-1])
    return colours


def shrink(image: Float[np.ndarray, "H W *c"], factor: int) -> Float[np.ndarray, "h w *c"]:
    """Means of `factor` x `factor` blocks."""
    parts = [image[i::factor, j::factor] for i in range(factor) for j in range(factor)]
    return sum(parts[1:], start=parts[0].astype(np.float32)) / factor**2
