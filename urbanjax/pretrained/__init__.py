"""Model folders: loading, saving and importing them, and the models that ship."""

from urbanjax.pretrained.chain_model import ChainModel
from urbanjax.pretrained.facade_model import FacadeModel
from urbanjax.pretrained.folders import AnyModel, load_model, save_model
from urbanjax.pretrained.height_model import HeightModel
from urbanjax.pretrained.model import Model, Panoramic

__all__ = [
    "AnyModel",
    "ChainModel",
    "FacadeModel",
    "HeightModel",
    "Model",
    "Panoramic",
    "load_model",
    "save_model",
]
