"""The options of `detail`."""

import dataclasses

from urbanjax.errors import InputError


@dataclasses.dataclass(frozen=True)
class Settings:
    """Attributes:
    seed: With a building's id, decides its style and all else that is drawn for it.
    super_resolution: Run the two networks that add bricks and tiles.
    texel_size: Metres, on walls and roofs. None takes 0.06, or the super-resolution's own.
    """

    seed: int = 0
    super_resolution: bool = False
    texel_size: float | None = None

    def __post_init__(self) -> None:
        if self.texel_size is not None and not 0.005 <= self.texel_size <= 1:
            raise InputError(f"texel_size is {self.texel_size}; give 0.005 to 1 metres")
