"""Model folders: loading, saving and importing them, and the models that ship."""

from urbanjax.pretrained.folders import load_model, save_model
from urbanjax.pretrained.model import Model, Panoramic

__all__ = ["Model", "Panoramic", "load_model", "save_model"]
