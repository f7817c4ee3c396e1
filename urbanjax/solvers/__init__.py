"""Optimisers in pure JAX: no files, no globals, explicit keys."""

from urbanjax.solvers.patchmatch import Field, patchmatch

__all__ = ["Field", "patchmatch"]
