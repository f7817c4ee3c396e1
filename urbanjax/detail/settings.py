"""The options of `detail`."""

import dataclasses

from urbanjax.errors import InputError

# The value of each addition in the paper's method.
_RULES = "door_rule", "balcony_rule", "dormer_rule", "clamp_heights", "paint_trim", "draw_tiles"
PAPER = dict.fromkeys((*_RULES, "whole_walls", "whole_facades", "photo_roofs"), False)


@dataclasses.dataclass(frozen=True)
class Settings:
    """All fields after `texel_size` are additions of ours, which the paper does not have.

    Attributes:
        seed: With a building's id, decides its style and all else that is drawn for it.
        super_resolution: Run the two networks that add bricks and tiles.
        texel_size: Metres, on walls and roofs. None takes 0.06, or the super-resolution's own.
        door_rule: Place a door where our layout network draws none; in the paper's chain, place
            doors on the two most open walls.
        balcony_rule: Give balconies to some tall buildings for which the network found none.
        dormer_rule: Allow dormers on only some buildings. Otherwise all may have them.
        clamp_heights: Shorten windows that a floor could not hold.
        paint_trim: Lighten sills, mouldings and ledges.
        draw_tiles: Without super-resolution, lay a photo of tiles over pitched roofs.
        whole_walls: Paint and label a wall's whole box. Otherwise what is hidden is background.
        whole_facades: Lay out and paint facades with our two networks, in place of the paper's
            facade and window chains. `balcony_rule`, `clamp_heights`, `paint_trim` and
            `whole_walls` act only in those chains.
        photo_roofs: Paint roofs with our network, which learned from aerial photos.
    """

    seed: int = 0
    super_resolution: bool = False
    texel_size: float | None = None
    door_rule: bool = True
    balcony_rule: bool = True
    dormer_rule: bool = True
    clamp_heights: bool = True
    paint_trim: bool = True
    draw_tiles: bool = True
    whole_walls: bool = True
    whole_facades: bool = True
    photo_roofs: bool = True

    def __post_init__(self) -> None:
        if self.texel_size is not None and not 0.005 <= self.texel_size <= 1:
            raise InputError(f"texel_size is {self.texel_size}; give 0.005 to 1 metres")
