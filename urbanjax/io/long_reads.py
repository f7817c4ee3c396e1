"""Going through the millions of small objects of a large file."""

import gc
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from urbanjax.progress import track

T = TypeVar("T")


def track_long(items: Collection[T], label: str, least: int = 5000) -> Iterable[T]:
    """Shows progress from `least` items on, so that small files flash no bar."""
    return track(items, label) if len(items) >= least else items


@contextmanager
def collector_paused() -> Iterator[None]:
    """A parsed file holds no cycles, yet Python would search it for them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
