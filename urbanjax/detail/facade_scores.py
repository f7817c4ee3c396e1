"""Our layout network and facade painter, scored together on plain boxes by the facades protocol."""

from typing import Any

import numpy as np

from urbanjax.data.chains.fronts import open_photos
from urbanjax.detail.networks import Networks
from urbanjax.detail.pipeline import detail
from urbanjax.detail.settings import Settings
from urbanjax.geometry.mesh import Mesh
from urbanjax.pretrained import TrainedModel
from urbanjax.recipes.base import EvaluationOptions, Scores
from urbanjax.training import scores
from urbanjax.training.evaluation import picture_count, training_data
from urbanjax.training.scores.facades import photo_squares, wall_views
from urbanjax.urban.procedural.builder import Builder


def cubes(count: int, seed: int = 0) -> Mesh:
    """The protocol's mass models: cubes of 12 to 18 m, which stand far apart."""
    builder = Builder()
    for index, side in enumerate(np.random.default_rng(seed).uniform(12, 18, count)):
        builder.begin("building")
        builder.place((100 * (index % 6), 100 * (index // 6)), (1, 0))
        builder.box((0, side), (0, side), (0, side), "plaster")
    return builder.mesh()


def of_model(model: TrainedModel, options: EvaluationOptions) -> Scores:
    """`kd_dino` against the training's validation photos, or `options.facades`.

    The other of the two networks is `options.partner`, or else the shipped one.
    """
    data, count = training_data(model), picture_count(model, options, 48)
    photos: Any = options.facades
    if not photos:
        source = data.get("facades") or data.get("photos", "synthetic")
        photos = [example["image"] for example in open_photos({"facades": source}, "validation")]
    networks = Networks([*filter(None, [options.partner]), model])
    made = detail(cubes(-(-count // 2)), settings=Settings(photo_roofs=False), networks=networks)
    found = scores.dino_scores(wall_views(made.mesh, count), photo_squares(photos, 2 * count))
    return found | {"pictures": count}
