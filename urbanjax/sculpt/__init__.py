"""NeuroSculpt: city meshes from noise."""

from typing import Any

from urbanjax.sculpt.settings import Settings

__all__ = ["Sculpted", "Settings", "generate_heights", "sculpt"]


def __getattr__(name: str) -> Any:
    """Imports JAX only when it is needed, so that bad settings are refused at once."""
    if name in __all__:
        from urbanjax.sculpt import pipeline

        return getattr(pipeline, name)
    raise AttributeError(f"module 'urbanjax.sculpt' has no attribute {name!r}")
