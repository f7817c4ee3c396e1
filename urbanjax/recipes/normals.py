"""NeuroSculpt's fine network: CUT from coarse normal maps to real ones (section 3.3.2)."""

import flax.linen as nn
import jax.numpy as jnp
from ml_collections import ConfigDict

from urbanjax.data import normal_tiles
from urbanjax.nets.layers import Features
from urbanjax.recipes.base import Batch, Recipe, Variables
from urbanjax.recipes.cut import Cut, Scalar


class Normals(Cut):
    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        self.generator = self.generator.clone(residual=config.model.residual)

    def generate(self, variables: Variables, inputs: Features) -> Features:
        """Scaled to unit length, like the real normals. ND2D reads only their direction."""
        x = super().generate(variables, inputs)
        return x / jnp.sqrt(jnp.square(x).sum(axis=-1, keepdims=True) + 1e-4)

    def translate(self, variables: Variables, batch: Batch) -> tuple[Features, dict[str, Scalar]]:
        """Beyond the paper, `loss.slope` keeps the mean normal of every 8 x 8 pixels.

        PatchNCE keeps a picture's layout but not its colours, and here the colours are the shape.
        `loss.flat` asks for planes with sharp creases, as a raster's walls are fluted by its cells.
        """
        output, terms = super().translate(variables, batch)
        if self.config.loss.slope:
            terms["slope"] = jnp.abs(nn.avg_pool(output - batch["source"], (8, 8), (8, 8))).mean()
        if self.config.loss.flat:
            bends = (jnp.square(jnp.diff(output, axis=axis)).sum(axis=-1) for axis in (1, 2))
            # The fourth root makes one crease cheaper than a curve through the same angle.
            terms["flat"] = jnp.stack([((bend + 1e-4) ** 0.25).mean() for bend in bends]).mean()
        return output, terms


def build(config: ConfigDict) -> Recipe:
    return Normals(config).recipe(normal_tiles.dataset)
