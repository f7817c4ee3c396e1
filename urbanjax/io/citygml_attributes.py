"""CityGML's properties as JSON values."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element

_GENERIC = {f"{kind}Attribute" for kind in ("date", "double", "int", "measure", "string", "uri")}
_INTEGERS = {"intAttribute", "storeysAboveGround", "storeysBelowGround"}
_INTEGERS |= {"yearOfConstruction", "yearOfDemolition"}
_DECIMALS = {"doubleAttribute", "measureAttribute", "measuredHeight"}


def attributes(properties: Iterable[Element]) -> dict[str, Any]:
    """Each property by name. One that is repeated becomes a list, and a complex one a dict."""
    found = defaultdict(list)
    for element in properties:
        generic = element.tag in _GENERIC or element.tag == "genericAttributeSet"
        value = _value(element)
        if value != "" or generic:
            found[element.get("name", element.tag) if generic else element.tag].append(value)
    return {name: values[0] if len(values) == 1 else values for name, values in found.items()}


def address(element: Element) -> dict[str, str]:
    """The texts of an xAL address, without its nesting."""
    texts = ((part.tag, (part.text or "").strip()) for part in element.iter())
    return {tag: text for tag, text in texts if text and tag not in ("pos", "posList")}


def _value(element: Element) -> Any:
    if element.tag in _GENERIC:
        text = element.findtext("value", "")
    elif len(element):
        return attributes(element)
    else:
        text = (element.text or "").strip()
    # Only what is declared a number: codes such as 09563000 must keep their zeros.
    with contextlib.suppress(ValueError):
        if element.tag in _INTEGERS:
            return int(text)
        if element.tag in _DECIMALS or "uom" in element.attrib:
            return float(text)
    return text
