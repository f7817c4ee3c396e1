"""Text and JSON as any system saves them. All decoding happens here."""

import codecs
import json
import re
from typing import Any

import charset_normalizer

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, read_bytes
from urbanjax.progress import log

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1252", "cp1251", "cp932", "gb18030", "cp949", "big5"]
_SPACE = re.compile(r"[\s\x1e]*")  # RFC 7464 puts a record separator between JSON values.


def read_text(path: PathLike) -> str:
    """A file's text with "\\n" for line ends, from UTF-8, -16, -32 or a legacy code page."""
    return decode_text(read_bytes(path), path)


def decode_text(data: bytes, path: PathLike) -> str:
    """`read_text` for bytes that were taken from the file `path`."""
    encoding = _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or b"\0" in data or error.reason == "unexpected end of data":
            raise _not_text(path) from None
        encoding = _guess_code_page(data)
        log.warning("%s: is not UTF-8; read as %s, so accents may be wrong", path, encoding)
        text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise _not_text(path)
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")  # DOS end of file


def read_json(path: PathLike) -> Any:
    """The one JSON value in a file."""
    first, *others = read_json_sequence(path)
    if others:
        raise InputError(f"{path}: holds several JSON values; keep one")
    return first


def read_json_sequence(path: PathLike) -> list[Any]:
    """The one or more JSON values in a file, such as one a line."""
    text, decoder = read_text(path), json.JSONDecoder()
    values, position = [], 0
    while (position := _skip_space(text, position)) < len(text):
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}: is cut short or not JSON (line {error.lineno}, column {error.colno}); "
                "export or copy it again"
            ) from None
        except (RecursionError, ValueError):
            raise InputError(f"{path}: is not usable JSON; export it again") from None
        values.append(value)
    if not values:
        raise InputError(f"{path}: the file is empty; export or copy it again")
    return values


def _skip_space(text: str, position: int) -> int:
    space = _SPACE.match(text, position)
    return space.end() if space else position


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in each ASCII character.
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 10:
            return encoding
    return None


def _guess_code_page(data: bytes) -> str:
    # Lone accents among ASCII letters are too few for statistics, and most likely Western.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    words = [word for word in data.split() if not word.isascii()]
    best = charset_normalizer.from_bytes(b" ".join(words[:500]), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _not_text(path: PathLike) -> InputError:
    return InputError(f"{path}: is cut short or not text; export or copy it again")
