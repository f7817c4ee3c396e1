"""How textures and colours are stored in mesh files.

A `Material` holds 8-bit sRGB pixels, and writing those could cost a texture its depth, or add a
generation of JPEG's errors. So what each array was read from is noted for as long as it lives.
"""

import re
import weakref
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt8, UInt16
from PIL import ExifTags, Image

from urbanjax.geometry.colours import linear_to_srgb as linear_to_srgb
from urbanjax.geometry.colours import srgb_to_linear as srgb_to_linear
from urbanjax.geometry.mesh import Material
from urbanjax.io.images import decoding, encode_image, profiles
from urbanjax.io.images.encoding import QUALITY
from urbanjax.io.images.levels import value_range
from urbanjax.io.images.originals import Original
from urbanjax.io.long_reads import track_long

Texture = UInt8[np.ndarray, "h w 3"]
_GRAINY = {"texture": 82, "normal_map": 55}  # JPEG qualities.


class _Origin(NamedTuple):
    """What is known of a texture's file. By default: nothing, but no pixel may change."""

    lossy: bool = False
    data: bytes | None = None  # A PNG or JPEG that every viewer shows as the texture.
    checksum: int = 0  # Of the pixels as they were read.
    deep: UInt16[np.ndarray, "h w c"] | None = None
    edited: bool = False


_ORIGINS: dict[int, _Origin] = {}  # By the id of a living array.


def note_origin(
    texture: Texture, data: bytes, image: Image.Image, samples: decoding.Samples | None
) -> None:
    """`texture` was made from the file `data`, which decodes to `image` and its deep `samples`."""
    plain = profiles.is_srgb(profiles.profile_of(image)) and image.mode not in ("CMYK", "LAB")
    deep = None if samples is None else decoding.split_alpha(samples)[0]
    if deep is not None:
        plain &= deep.dtype.name == "uint16" and value_range(deep) == (0, 65535)
    portable = plain and data.startswith((decoding.PNG_MARK, b"\xff\xd8"))
    portable = portable and image.getexif().get(ExifTags.Base.Orientation, 1) == 1
    origin = _Origin(
        decoding.is_lossy(data, image),
        data if portable else None,
        _checksum(texture),
        deep.astype(np.uint16, copy=False) if plain and deep is not None else None,
    )
    _note(texture, origin)


def editable_copy(texture: Texture) -> Texture:
    """A copy to paint on. When it is written, its other texels keep their values and depth."""
    copy = texture.copy()
    _note(copy, _ORIGINS.get(id(texture), _Origin())._replace(edited=True))
    return copy


def came_lossy(texture: Texture | None) -> bool:
    """Whether it was read from a file such as a JPEG, in which neighbouring pixels have mixed."""
    return _ORIGINS.get(id(texture), _Origin()).lossy


def quality_of(material: Material, kind: str) -> int:
    """For a JPEG of the picture in the material's field `kind`."""
    return _GRAINY.get(kind, QUALITY) if material.grainy else QUALITY


def encode_texture(texture: Texture, quality: int = QUALITY) -> tuple[str, bytes]:
    """The suffix and the contents of a file for it. `quality` is that of a new JPEG."""
    origin = _ORIGINS.get(id(texture))
    if origin and origin.data and origin.checksum == _checksum(texture):
        return ".jpg" if origin.lossy else ".png", origin.data
    if origin and origin.deep is not None:
        coloured = origin.deep.shape[2] == 1 and np.ptp(texture, axis=2).any()
        colours = origin.deep.repeat(3, axis=2) if coloured else origin.deep
        return ".png", Original(colours).encode_edited("texture.png", texture)
    exact = origin and (origin.edited or not origin.lossy)
    suffix = ".png" if exact else texture_suffix(texture)
    return suffix, encode_image(texture, suffix, quality=quality)


def _note(texture: Texture, origin: _Origin) -> None:
    _ORIGINS[id(texture)] = origin
    weakref.finalize(texture, _ORIGINS.pop, id(texture), None)


def _checksum(texture: Texture) -> int:
    return zlib.crc32(np.ascontiguousarray(texture).data)


def companion_stem(name: str) -> str:
    """An output's name without spaces, at which many readers split, or other punctuation."""
    return re.sub(r"[^\w.+-]|^-", "_", name)


def texture_files(
    materials: Iterable[Material], output: str, kind: str = "texture"
) -> tuple[dict[int, str], dict[str, bytes]]:
    """A file name for each distinct texture by its `id`, and the contents of those files.

    `kind` is the materials' field. Of a `roughness_map` the green is written, as grey.
    Names come from `output` alone, so nothing in an input can steer where they are written.
    """
    pictures = ((getattr(m, kind), quality_of(m, kind)) for m in materials if m.texture is not None)
    textures = {id(pair[0]): pair for pair in pictures if pair[0] is not None}
    names, files = {}, {}
    for number, (texture, quality) in enumerate(track_long(textures.values(), "Textures", 50)):
        if kind == "roughness_map":
            data = encode_image(texture[..., 1], suffix := texture_suffix(texture))
        else:
            suffix, data = encode_texture(texture, quality)
        name = names[id(texture)] = f"{companion_stem(output)}.{kind}{number}{suffix}"
        files[name] = data
    return names, files


def texture_suffix(texture: Texture) -> str:
    """For a new texture: JPEG if it is a large photograph, PNG if small or of few colours."""
    height, width = texture.shape[:2]
    if height * width <= 512 * 512:
        return ".png"
    sample = texture[:: max(height // 256, 1), :: max(width // 256, 1)]
    return ".jpg" if len(np.unique(sample @ [1 << 16, 1 << 8, 1])) > 1024 else ".png"
