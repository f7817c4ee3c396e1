"""Sweeps: declared beside a config, run here or on SLURM, and summed up in tables and figures."""

from urbanjax.training.sweeps.plans import Sweep, grid, named, scored, seeds, zipped

__all__ = ["Sweep", "grid", "named", "scored", "seeds", "zipped"]
