"""uint8 pictures out."""

import io
from pathlib import Path

import numpy as np
from jaxtyping import UInt8
from PIL import Image

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, write_bytes

QUALITY = 92  # Of a JPEG.


def encode_image(
    image: UInt8[np.ndarray, "h w *c"],
    suffix: str = ".png",
    profile: bytes | None = None,
    quality: int = QUALITY,
) -> bytes:
    """A JPEG, a TIFF or else a PNG, as `suffix` says, with the ICC `profile` if there is one."""
    buffer, picture = io.BytesIO(), Image.fromarray(image)
    tagged = {"icc_profile": profile} if profile else {}
    if suffix.lower() in (".jpg", ".jpeg"):
        picture.save(buffer, "JPEG", quality=quality, subsampling=0, **tagged)
    elif suffix.lower() in (".tif", ".tiff"):
        picture.save(buffer, "TIFF", compression="tiff_adobe_deflate", **tagged)
    else:
        picture.save(buffer, "PNG", compress_level=3, **tagged)
    return buffer.getvalue()


def save_image(path: PathLike, image: UInt8[np.ndarray, "h w *c"]) -> None:
    write_bytes(path, encode_image(image, writable_suffix(path)))


def writable_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".jpg", ".jpeg", ".tif", ".tiff"):
        raise InputError(
            f"{path}: cannot write this kind of picture; end it in .png or .jpg, or in .tif"
        )
    return suffix
