"""The houses' single bricks, by the brick painter. They are finer than a panorama shows."""

import numpy as np
from jaxtyping import Float, Int
from PIL import Image

from urbanjax.pixels import to_levels
from urbanjax.pretrained import BrickModel
from urbanjax.views.brick_codes import COURSE, code_of

_COURSE = 0.1  # Metres, which is three of the finest texels.
_PATCH = 18 * COURSE, 36 * COURSE  # Pixels, after which the bricks repeat.
_KINDS = 32  # Houses of like hue share a patch, so that a city costs no more than so many.
_CONTRAST = 0.08  # The spread of the logarithm of their brightness.


class Brickwork:
    """`colours` are the walls' flat ones in [-1, 1], by their owner's number."""

    def __init__(self, model: BrickModel, colours: Float[np.ndarray, "n 3"], seed: int) -> None:
        self._model, self._levels, self._seed = model, to_levels(colours), seed % 2**32
        redness = (self._levels[:, 0] + 1) / (self._levels[:, 2] + 1)
        self._kinds = redness.argsort(kind="stable").argsort() * _KINDS // len(colours)
        self._patches: dict[int, np.ndarray] = {}

    def __call__(
        self,
        owner: Int[np.ndarray, " k"],
        right: Float[np.ndarray, " k"],
        up: Float[np.ndarray, " k"],
        texel: float,
    ) -> Float[np.ndarray, "k 3"]:
        """Factors near 1 at so many metres `right` and `up`, for texels of `texel` metres."""
        height, width = (max(round(side * _COURSE / COURSE / texel), 1) for side in _PATCH)
        kinds, tiles = self._kinds[owner], np.zeros((_KINDS, height, width, 3), np.float32)
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            for channel, plane in enumerate(np.moveaxis(self._patch(kind), -1, 0)):
                small = Image.fromarray(plane).resize((width, height), Image.Resampling.LANCZOS)
                tiles[kind, ..., channel] = np.asarray(small)
        row, column = (np.floor(x / texel).astype(np.int64) for x in (-up, right))
        return tiles[kinds, row % height, column % width]

    def _patch(self, kind: int) -> Float[np.ndarray, "h w 3"]:
        if kind not in self._patches:
            rng = np.random.default_rng([self._seed, kind])
            code = code_of(
                rng.choice(self._model.styles), self._levels[self._kinds == kind].mean(0)
            )
            factors = np.exp(_CONTRAST * self._model(code, int(rng.integers(2**31)), _PATCH))
            self._patches[kind] = factors / factors.mean(axis=(0, 1))
        return self._patches[kind]
