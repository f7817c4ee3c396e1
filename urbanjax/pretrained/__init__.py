"""Model folders: loading, saving and importing them, and the models that ship."""

from urbanjax.pretrained.alis_model import AlisModel
from urbanjax.pretrained.base import TrainedModel
from urbanjax.pretrained.bicycle_model import BicycleModel
from urbanjax.pretrained.brick_model import BrickModel
from urbanjax.pretrained.cut_model import CutModel, Panoramic
from urbanjax.pretrained.flow_model import FlowModel
from urbanjax.pretrained.folders import AnyModel, load_model, save_model
from urbanjax.pretrained.labeller_model import LabellerModel
from urbanjax.pretrained.layout_model import LayoutModel
from urbanjax.pretrained.mender_model import MenderModel
from urbanjax.pretrained.painter_model import PainterModel
from urbanjax.pretrained.planes_model import PlanesModel
from urbanjax.pretrained.refiner_model import RefinerModel
from urbanjax.pretrained.sean_model import SeanModel

__all__ = [
    "AlisModel",
    "AnyModel",
    "BicycleModel",
    "BrickModel",
    "CutModel",
    "FlowModel",
    "LabellerModel",
    "LayoutModel",
    "MenderModel",
    "PainterModel",
    "Panoramic",
    "PlanesModel",
    "RefinerModel",
    "SeanModel",
    "TrainedModel",
    "load_model",
    "save_model",
]
