"""What a run used beyond its paper's method, for the `additions` of a report."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any


def additions(settings: Any, paper: Mapping[str, Any]) -> list[str]:
    """The keys of `paper` at which `settings` has another value.

    Args:
        settings: A method's `Settings`, or its config as a dictionary. A key that it lacks is off.
        paper: By dotted key, the value that switches each addition off.
    """
    values = vars(settings) if dataclasses.is_dataclass(settings) else settings

    def value(key: str) -> Any:
        *parts, last = key.split(".")
        return functools.reduce(dict.__getitem__, parts, values).get(last, paper[key])

    return [key for key, off in paper.items() if value(key) != off]
