"""Pictures in any common mode to uint8 RGB, and back."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import UInt8
from PIL import Image, ImageOps

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, read_bytes, write_bytes

SUFFIXES = (".jpg", ".jpeg", ".png", ".webp", ".tif", ".tiff", ".bmp")


def open_image(path: PathLike, upright: bool = True) -> Image.Image:
    """A decoded picture in its own mode, turned as its EXIF says if `upright`."""
    return decode_image(read_bytes(path), path, upright)


def decode_image(data: bytes, path: PathLike, upright: bool = True) -> Image.Image:
    """As `open_image`, from the contents of the file `path`."""
    try:
        image = Image.open(io.BytesIO(data))
        image.load()
        return ImageOps.exif_transpose(image) if upright else image
    except Image.DecompressionBombError:
        raise InputError(f"{path}: has too many pixels; scale it down") from None
    except (OSError, SyntaxError, ValueError):
        raise InputError(f"{path}: is damaged or no picture; save it as PNG or JPEG") from None


def to_rgb(image: Image.Image) -> UInt8[np.ndarray, "h w 3"]:
    """Converts grey, palette, CMYK, RGBA and 16-bit pictures. Alpha is dropped."""
    if image.mode.startswith("I"):  # Pillow would clip 16 bits at 255.
        image = Image.fromarray((np.asarray(image) / 257).round().clip(0, 255).astype(np.uint8))
    elif image.mode == "P":
        image = image.convert("RGBA")
    return np.array(image.convert("RGB"))


def as_rgb(pixels: Any) -> UInt8[np.ndarray, "h w 3"]:
    """Converts a grey, RGB or RGBA array of 8 or 16 bits. Alpha is dropped."""
    array = np.asarray(pixels)
    array = array[..., None] if array.ndim == 2 else array
    if array.ndim != 3 or not 0 < array.shape[2] <= 4 or array.dtype not in (np.uint8, np.uint16):
        raise InputError(
            f"the picture: is {array.dtype} of the shape {np.shape(pixels)}; "
            "give uint8 as [height, width, 3]"
        )
    if array.dtype == np.uint16:
        array = (array / 257).round().astype(np.uint8)
    return array[..., :3] if array.shape[2] > 2 else array[..., :1].repeat(3, axis=2)


def load_image(path: PathLike) -> UInt8[np.ndarray, "h w 3"]:
    return to_rgb(open_image(path))


def list_images(folder: PathLike) -> list[Path]:
    """The pictures in and below `folder`, sorted, without hidden files."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; name a folder of pictures")
    paths = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in SUFFIXES
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
    if not paths:
        raise InputError(f"{folder}: holds no pictures; add {', '.join(SUFFIXES)} files")
    return paths


def resize(image: UInt8[np.ndarray, "h w *c"], width: int, height: int) -> np.ndarray:
    """Lanczos resampling."""
    return np.array(Image.fromarray(image).resize((width, height), Image.Resampling.LANCZOS))


def encode_image(image: UInt8[np.ndarray, "h w *c"], suffix: str = ".png") -> bytes:
    buffer = io.BytesIO()
    if suffix.lower() in (".jpg", ".jpeg"):
        Image.fromarray(image).save(buffer, "JPEG", quality=92, subsampling=0)
    else:
        Image.fromarray(image).save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


def save_image(path: PathLike, image: UInt8[np.ndarray, "h w *c"]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"{path}: cannot write this kind of picture; end it in .png or .jpg")
    write_bytes(path, encode_image(image, suffix))
