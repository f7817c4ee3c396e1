"""What to train: networks, losses and optimisers. How to train is `urbanjax.training`."""

from urbanjax.recipes.base import Outcome, Phase, Recipe, build_recipe

__all__ = ["Outcome", "Phase", "Recipe", "build_recipe"]
