"""A baseline for `urbanjax align`: each texel gets the median of the photos, as they are posed."""

import argparse

import numpy as np

from urbanjax.align import read_views
from urbanjax.align.overlap import measure_overlap
from urbanjax.align.sight import Spots, Surface
from urbanjax.geometry.atlas import unwrap
from urbanjax.geometry.fill import fill_from_neighbours
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.io import load_mesh, save_mesh
from urbanjax.io.cameras import load_cameras
from urbanjax.training.configs import load_config


def median(surface, views, points, normals):
    """The colours of the points, and whether any view sees each."""
    spots = Spots(points, normals, *np.ones((2, len(points))))
    samples, counts = np.full((len(points), 3, len(views)), 256, np.int16), 0
    for index, view in enumerate(views):
        pixels, weight = surface.observe(view, spots)
        samples[weight > 0, :, index] = sample_bilinear(view.picture, pixels[weight > 0]).round()
        counts = counts + (weight > 0)
    samples.sort(axis=-1)
    middle = [samples[np.arange(len(points)), :, n.clip(0) // 2] for n in (counts - 1, counts)]
    return (sum(middle) // 2).clip(0, 255).astype(np.uint8), counts > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("mesh", "--cameras", "--images", "--out"):
        parser.add_argument(name)
    args = parser.parse_args()
    mesh = load_mesh(args.mesh)
    views = read_views(mesh, load_cameras(args.cameras, args.images), load_config("align:average"))
    surface = Surface(RayCaster(mesh))
    best = measure_overlap(surface, views, np.random.default_rng(0)).weight.max(axis=0)
    texel_size = 0.6 / np.sqrt(np.median(best[best > 0]))  # As `align` chooses it.
    atlas = unwrap(mesh, texel_size)
    points, normals = atlas.texels.position, atlas.mesh.normals[atlas.texels.face]
    parts = (np.array_split(a, 1 + len(points) // 200_000) for a in (points, normals))
    found = [median(surface, views, *part) for part in zip(*parts, strict=True)]
    colours, seen = map(np.concatenate, zip(*found, strict=True))
    save_mesh(args.out, atlas.bake(fill_from_neighbours(points, colours, seen, 16 * texel_size)))


if __name__ == "__main__":
    main()
