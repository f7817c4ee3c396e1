"""Inpaints occluded and missing facade textures, after Shang et al. See docs/repair.md."""

from urbanjax.repair.buildings import repair_mesh
from urbanjax.repair.facade import Facade, make_facade, repair_facade, repair_picture
from urbanjax.repair.quilting import quilt
from urbanjax.repair.settings import Settings
from urbanjax.repair.synthesis import synthesize
from urbanjax.repair.wall_files import WallFolders, export_walls
from urbanjax.solvers.filling.completion import complete_labels

__all__ = [
    "Facade",
    "Settings",
    "WallFolders",
    "complete_labels",
    "export_walls",
    "make_facade",
    "quilt",
    "repair_facade",
    "repair_mesh",
    "repair_picture",
    "synthesize",
]
