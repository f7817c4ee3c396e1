"""Coordinate reference systems as files name them."""

import re
from typing import Any

import pyproj

_EPSG_CODE = re.compile(r"EPSG(?:/[\d.]+/|:[\d.]*:|:|\.xml#)(\d+)", re.IGNORECASE)


def crs_name(written: Any) -> str | None:
    """A code, URN or URL as "EPSG:n", a pair as "EPSG:n+m", and any other name as it is."""
    if not written:
        return None
    codes = [written] if str(written).isdigit() else _EPSG_CODE.findall(str(written))
    return "EPSG:" + "+".join(map(str, codes)) if codes else str(written)


def horizontal_crs(name: str) -> pyproj.CRS | None:
    """The part of a CRS that concerns x and y, or None if PROJ does not know it."""
    try:
        return pyproj.CRS(name).to_2d()
    except pyproj.exceptions.CRSError:
        return None
