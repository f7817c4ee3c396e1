"""Turns mass models into detailed, textured buildings, after FrankenGAN. See docs/detail.md."""

from urbanjax.detail.exemplars import add_exemplar, styles_from_pictures
from urbanjax.detail.layouts import Opening, load_layouts, save_layouts
from urbanjax.detail.networks import Networks
from urbanjax.detail.pipeline import Detailed, Detailer, detail
from urbanjax.detail.settings import Settings
from urbanjax.detail.styles import PROPERTIES, Mode, Styles, StyleSet, load_styles, save_styles

__all__ = [
    "PROPERTIES",
    "Detailed",
    "Detailer",
    "Mode",
    "Networks",
    "Opening",
    "Settings",
    "StyleSet",
    "Styles",
    "add_exemplar",
    "detail",
    "load_layouts",
    "load_styles",
    "save_layouts",
    "save_styles",
    "styles_from_pictures",
]
