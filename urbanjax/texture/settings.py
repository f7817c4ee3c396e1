"""The options of `texture`."""

import dataclasses

from urbanjax.errors import InputError

BLENDS = ("weighted", "average", "none")
# The value of each addition in the paper's method.
OF_PUT, OF_PAINTERS = ("calibrate", "restore_detail"), ("painter", "grain")  # For one kind alone.
PAPER = dict.fromkeys(
    ("sketch", *OF_PUT, "fill", "settled_mask", "view_penalties", *OF_PAINTERS), False
)


@dataclasses.dataclass(frozen=True)
class Settings:
    """Lengths are in metres.

    Attributes:
        blend: How views combine, as in the paper's Table 1.
        spacing: Between viewpoints.
        eye_height: Of viewpoints over the local ground.
        reach: The farthest that a viewpoint paints.
        lowest_angle: Degrees under the horizon below which a panorama is not used, because
            photos show the camera's car there.
        texel_size: None takes 0.033 along the route and 0.06 elsewhere, or for a PUT model 0.08;
            and more if the atlas would pass 30 million texels.
        page_size: Texels along the side of an atlas page.
        keep_uvs: Paint into the mesh's own UVs.
        keep_textures: Leave the faces that have a texture as they are, and paint the rest.
        most_viewpoints: Of more than so many, evenly spread ones are kept.
        sketch: Sketch windows on blank walls, for a model that was trained with hints.
        calibrate: Normalise every view as a typical street is, and not by its own content.
        seed: Varies the houses' shades, the sketch and the roofs.
        restore_detail: Give each texel the detail of the hints that its pixel averaged away.
        fill: Colour what no viewpoint sees: by the painters, or after a PUT model by rules.
            Otherwise it stays grey.
        settled_mask: Show the network only those earlier colours that were painted from nearby.
        view_penalties: Prefer views that are not grazing, near an outline or near `lowest_angle`.
            Otherwise only the distance counts, and all of a panorama is used.
        painter: Where no model is named, take our street painter `amsterdam`, and not `put`.
        grain: Lay the grain of bricks, tiles and paving over a painter's colours.
        bricks: The model that paints those bricks. "" leaves the walls without any.
        strength: The factor on what a street painter adds to its drawing, except on the ground.
    """

    blend: str = "weighted"
    spacing: float = 5.0
    eye_height: float = 2.5
    reach: float = 40.0
    lowest_angle: float = 45.0
    texel_size: float | None = None
    page_size: int = 2048
    keep_uvs: bool = False
    sketch: bool = True
    calibrate: bool = True
    seed: int = 0
    keep_textures: bool = False
    most_viewpoints: int | None = None
    restore_detail: bool = True
    fill: bool = True
    settled_mask: bool = True
    view_penalties: bool = True
    painter: bool = True
    grain: bool = True
    bricks: str = "brick_painter"
    strength: float = 1.4

    @property
    def default_model(self) -> str:
        """The name of the shipped model to take where none is given."""
        return "amsterdam" if self.painter else "put"

    def __post_init__(self) -> None:
        if self.blend not in BLENDS:
            raise InputError(f"blend is {self.blend!r}; choose from {', '.join(BLENDS)}")
        if self.keep_uvs and self.keep_textures:
            raise InputError("keep_uvs repaints the textures that keep_textures keeps; choose one")
        limits = {
            "spacing": (0.5, 1000),
            "eye_height": (0.1, 100),
            "reach": (1, 1000),
            "lowest_angle": (1, 90),
            "texel_size": (0.001, 100),
            "most_viewpoints": (1, 10**9),
            "strength": (0, 4),
            "page_size": (64, 16384),
        }
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} is {value}; give a value from {low} to {high}")
