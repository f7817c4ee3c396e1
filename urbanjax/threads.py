"""NumPy's work on the host's cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from urbanjax.progress import track

T = TypeVar("T")
U = TypeVar("U")


def cores() -> int:
    """Those that this process may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return count or 1


def each(work: Callable[[T], U], items: Sequence[T], label: str, most: int = 8) -> Iterator[U]:
    """`work` on each item, in order, at `most` so many at a time."""
    with ThreadPoolExecutor(min(cores(), most)) as pool:
        try:
            for _, result in zip(track(items, label), pool.map(work, items), strict=True):
                yield result
        finally:
            pool.shutdown(cancel_futures=True)
