"""XML as any system saves it, without namespaces, entities or anything fetched."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from urbanjax.errors import InputError
from urbanjax.io import limits
from urbanjax.io.long_reads import track_long

_CHUNK = 1 << 20  # Characters.


def is_xml(text: str) -> bool:
    return re.match(r"\s*<", text) is not None


def parse_xml(text: str, path: Path) -> Iterator[Element]:
    """Yields the root, without children, and then each child, so none need be kept.

    Names lose their prefixes: producers choose those freely, and some forget to declare them.
    """
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    opened: list[Element] = []
    ready: list[Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        local = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        opened.append(builder.start(tag.rpartition(":")[2], local))
        if len(opened) == 1:
            ready.append(Element(opened[0].tag, local))
        elif len(opened) > limits.MAX_NESTING:
            raise limits.too_deep(path)

    def end(tag: str) -> None:
        element = builder.end(opened.pop().tag)
        if len(opened) == 1:
            ready.append(element)
            opened[0].clear()

    def refuse(*declaration: Any) -> NoReturn:
        raise InputError(f"{path}: declares XML entities, which are not expanded; save it without")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    parser.EntityDeclHandler = refuse
    try:
        for offset in track_long(range(text.find("<"), len(text), _CHUNK), "Parsing", 20):
            parser.Parse(text[offset : offset + _CHUNK], offset + _CHUNK >= len(text))
            yield from ready
            ready.clear()
    except expat.ExpatError as error:
        raise InputError(
            f"{path}: is cut short or not XML ({error}); export or copy it again"
        ) from None
