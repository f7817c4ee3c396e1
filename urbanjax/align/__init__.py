"""Sharp textures from roughly posed photos (Bi, Kalantari and Ramamoorthi 2017)."""

from urbanjax.align.checks import check_cameras
from urbanjax.align.edits import Edit
from urbanjax.align.pipeline import Result, align
from urbanjax.align.scene import read_views
from urbanjax.align.views import View

__all__ = ["Edit", "Result", "View", "align", "check_cameras", "read_views"]
