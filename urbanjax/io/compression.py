"""Text files as portals serve them, compressed with gzip, bzip2 or xz."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike
from urbanjax.io.limits import too_large

_SUFFIXES = (".gz", ".bz2", ".xz")
_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_CHUNK = 1 << 24


def format_suffix(path: PathLike) -> str:
    """In lower case, and from under a compressor's: ".osm" for "Town.OSM.bz2"."""
    name = Path(Path(path).name.lower())
    return Path(name.stem).suffix if name.suffix in _SUFFIXES else name.suffix


def unpacked(data: bytes, path: PathLike, limit: int) -> bytes:
    """The contents decide: browsers unpack some downloads and keep their names."""
    opener = next((opener for mark, opener in _OPENERS.items() if re.match(mark, data)), None)
    if opener is None:
        return data
    whole = io.BytesIO()
    try:
        with opener(io.BytesIO(data)) as stream:
            while whole.write(stream.read(_CHUNK)):
                if whole.tell() > limit:
                    raise too_large(path, limit)
    except (EOFError, OSError, lzma.LZMAError, zlib.error):
        raise InputError(f"{path}: is cut short or damaged; download it again") from None
    return whole.getvalue()
