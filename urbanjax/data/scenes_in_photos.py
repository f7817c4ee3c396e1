"""What the shipped scene labeller finds in a photo, tidied by what is known of such photos."""

import functools

import numpy as np
from scipy import ndimage

from urbanjax.pretrained import LabellerModel, load_model
from urbanjax.urban.elements import Mask
from urbanjax.urban.labels import SCENE
from urbanjax.views.conditioning import Picture

ID = dict(zip(SCENE.names, SCENE.ids, strict=True))


@functools.cache
def scene_labeller(source: str = "scene_labels") -> LabellerModel:
    return load_model(source, LabellerModel)


def occluders(photo: Picture, model: LabellerModel, sure: float = 0.5) -> Mask:
    """The plants, vehicles and people before a facade: patches that are at least so `sure`."""
    chance = model.chances(photo)[..., [ID["plant"], ID["thing"], ID["rig"]]].sum(axis=-1)
    parts, _ = ndimage.label(chance > 0.4)
    return (np.bincount(parts.ravel(), (chance > sure).ravel()) > 60)[parts] & (parts > 0)
