"""Our street painter, scored on a procedural town by the streets protocol; and its helpers."""

import functools

import numpy as np

from urbanjax.data import brick_walls
from urbanjax.data.paintings import plans
from urbanjax.data.paintings.street_photos import open_street_photos
from urbanjax.data.scenes import scene_seed
from urbanjax.pixels import to_uint8
from urbanjax.pretrained import BrickModel, PainterModel
from urbanjax.progress import track
from urbanjax.recipes.base import EvaluationOptions, Scores
from urbanjax.texture.painted import panorama_width
from urbanjax.texture.pipeline import texture
from urbanjax.texture.settings import Settings
from urbanjax.training import scores
from urbanjax.training.evaluation import PictureSets, picture_count, training_data
from urbanjax.training.scores.streets import panorama_views, street_views
from urbanjax.urban.procedural import generate_city
from urbanjax.views.brick_codes import shown


def of_model(model: PainterModel, options: EvaluationOptions) -> Scores:
    """`kd_dino` against `options.photos`, or else against the training's validation panoramas."""
    count, width = picture_count(model, options, 64), panorama_width(model)
    source = training_data(model).get("photos", "synthetic")
    whole = functools.partial(np.pad, pad_width=((0, width // 8), (0, 0), (0, 0)))
    photos = options.photos or [
        whole(example["photo"]) for example in open_street_photos(source, width, "validation")
    ]
    city = generate_city(scene_seed(options.split), (options.blocks, options.blocks))
    settings = Settings(options.blend, texel_size=None if width >= 1024 else 40 / width)
    made = texture(city.mesh, city.streets, model, settings)
    found = scores.dino_scores(
        street_views(made.mesh, count), panorama_views(photos, count * 3 // 2)
    )
    return found | {"scene": options.split, "viewpoints": len(made.viewpoints)}


def of_plans(model: PainterModel, options: EvaluationOptions) -> Scores:
    """`kd_dino` of painted validation crops against their photos, and that of the flat drawings."""
    data, sets, rng = training_data(model), PictureSets(), np.random.default_rng(0)
    examples = plans.dataset(data | {"photos": options.photos or data["photos"]}, "validation", 1)
    for index in track(range(picture_count(model, options, 64)), "Scoring"):
        drawing, style, photo = (examples[index][name] for name in ("drawing", "style", "photo"))
        made = model(drawing, style, rng, drawing.shape[:2])
        sets.add(made=[made], flat=[to_uint8(drawing[..., :3])], real=[to_uint8(photo)])
    flat = {f"{k}_flat": v for k, v in sets.compare("flat", "real").items() if k == "kd_dino"}
    return sets.compare("made", "real") | flat


def of_bricks(model: BrickModel, options: EvaluationOptions) -> Scores:
    """`kd_dino` of squares of bricks against validation crops, whose codes they are given."""
    data, sets = training_data(model), PictureSets()
    changes = {"photos": options.photos or data["photos"], "courses": 16}
    examples = brick_walls.dataset(data | changes, "validation", 1)
    for index in track(range(picture_count(model, options, 64)), "Scoring"):
        code, real = examples[index]["code"], examples[index]["detail"]
        made, real = model(code, index, (len(real), len(real))), real[:, : len(real)]
        sets.add(made=[to_uint8(shown(made))], real=[to_uint8(shown(real))])
    return sets.compare("made", "real")
