"""Progress of long work: a bar on a terminal, an occasional log line elsewhere."""

import logging
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TypeVar

import rich.console
import rich.progress

T = TypeVar("T")
log = logging.getLogger("urbanjax")
_SECONDS_BETWEEN_LINES = 10.0


def track(items: Collection[T], label: str) -> Iterator[T]:
    """Yields `items`, showing progress if the `urbanjax` logger is at INFO or lower."""
    if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
        console = rich.console.Console(stderr=True)
        yield from rich.progress.track(items, label, len(items), console=console, transient=True)
        return
    start = shown = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        now = time.monotonic()
        if now - shown > _SECONDS_BETWEEN_LINES:
            left = (now - start) / done * (len(items) - done)
            log.info("%s: %d of %d, about %.0f s left", label, done, len(items), left)
            shown = now


class Stopwatch:
    """Adds up wall-clock seconds by stage: `with watch("render"): ...`."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - start
