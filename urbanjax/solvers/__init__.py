"""Optimisers and searches: no files, no globals, explicit keys."""

from urbanjax.solvers.depth_from_normals import Solution, nd2d
from urbanjax.solvers.patchmatch import Field, patchmatch

__all__ = ["Field", "Solution", "nd2d", "patchmatch"]
