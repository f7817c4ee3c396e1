"""Whether a flow model copies: squares of its town, each over its nearest training square.

    python benchmarks/town_neighbours.py [MODEL] --heights FOLDER --out PICTURE

The search takes every 64 m square of every tile of the model's last stage, under all turns by 90
degrees and flips. Squares of the validation site show how near a town comes that is no copy.
"""

import argparse

import numpy as np
from ml_collections import ConfigDict
from scipy import fft, ndimage

from urbanjax import load_model
from urbanjax.data.town_tiles import stored_tiles
from urbanjax.geometry.preview import contact_sheet
from urbanjax.io.images import save_image
from urbanjax.sculpt import generate_heights
from urbanjax.training.scores.towns import shade

SIDE, COUNT = 64, 6


def heights_of(tile):
    fields = tile["fields"].astype(np.float32)
    return np.where(fields[..., 0] > 0, fields[..., 1], 0)


def nearest(squares, tiles):
    """For each square, the least root mean square difference, and the square that has it."""
    size, room = len(heights_of(tiles[0])), len(heights_of(tiles[0])) - SIDE + 1
    turned = [[np.rot90(x[::flip], k) for flip in (1, -1) for k in range(4)] for x in squares]
    spectra, ones = (
        fft.rfft2(np.float32(x), (size, size)).conj() for x in (turned, [[[1] * SIDE] * SIDE])
    )
    own = np.square(squares).sum(axis=(1, 2))[:, None, None, None]
    least, found = np.full(len(squares), np.inf), np.zeros_like(squares)
    for tile in map(heights_of, tiles):
        sums = fft.irfft2(fft.rfft2(tile**2) * ones - 2 * fft.rfft2(tile) * spectra, (size, size))
        errors = own + sums[..., :room, :room]
        for i in np.flatnonzero(errors.min(axis=(1, 2, 3)) < least):
            way, y, x = np.unravel_index(errors[i].argmin(), errors[i].shape)
            match = np.rot90(tile[y : y + SIDE, x : x + SIDE], -way)
            least[i], found[i] = errors[i].min(), match[:: 1 if way < 4 else -1]
    return np.sqrt(least.clip(0)) / SIDE, found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", nargs="?", default="town")
    parser.add_argument("--heights", required=True)
    parser.add_argument("--out", required=True)
    args = parser.parse_args()
    model = load_model(args.model)
    data = ConfigDict(model.training["config"]["data"] | {"heights": args.heights})
    train, held_out = (stored_tiles(data, x, data.size * 5 // 4) for x in ("train", "validation"))
    side = SIDE * data.pixel_size
    towns = [generate_heights((side, side), seed, model, direction=0) for seed in range(COUNT)]
    made = [town.heights[-2 * SIDE :: 2, : 2 * SIDE : 2] for town in towns]
    real = [heights_of(held_out[i])[:SIDE, :SIDE] for i in range(COUNT)]
    errors, found = nearest(np.float32(made + real), train)
    print("Metres from the nearest, generated:", errors[:COUNT].round(1))
    print("Metres from the nearest, validation:", errors[COUNT:].round(1))
    rows = ([shade(ndimage.zoom(x, 2, order=0)) for x in row] for row in (made, found[:COUNT]))
    save_image(args.out, contact_sheet(list(rows)))


if __name__ == "__main__":
    main()
