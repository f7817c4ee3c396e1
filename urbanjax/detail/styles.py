"""Style distributions (section 5.1 and Eq. 8), their draws, and their file."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from urbanjax.detail.edited_files import check_version, number, warn_of_unread
from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, write_json
from urbanjax.io.text import read_json
from urbanjax.pretrained.bicycle_model import BicycleModel, Code
from urbanjax.pretrained.folders import SHIPPED
from urbanjax.views.conditioning import NETWORKS

FORMAT_VERSION = 2  # It adds looks. A file without any is written as version 1.
PROPERTIES = tuple(task for task in NETWORKS if task != "facade_labels")
VARIANCE = 0.03
AMSTERDAM = SHIPPED.with_name("styles") / "amsterdam.json"  # Brick houses, as in the demo.


def generator(seed: int, *names: object) -> np.random.Generator:
    """Random numbers that depend on the seed and the names alone."""
    digest = hashlib.sha256(repr((seed, *map(str, names))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16], "little"))


@dataclasses.dataclass(frozen=True)
class Mode:
    """An isotropic Gaussian about an exemplar's code. The prior has variance 1.

    `mean` is the code for the paper's network, and `look` the same exemplar as our layout network
    or painter takes it. A mode without a look is followed by the paper's network.
    """

    mean: tuple[float, ...]
    variance: float = VARIANCE
    weight: float = 1.0
    name: str = ""
    look: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        _check(variance=self.variance, weight=self.weight)
        if not all(map(math.isfinite, (*self.mean, *self.look))):
            raise InputError("a mean is not finite; encode its picture again")


@dataclasses.dataclass(frozen=True)
class StyleSet:
    """A mixture for each of some properties, which a building takes together."""

    properties: Mapping[str, tuple[Mode, ...]] = dataclasses.field(default_factory=dict)
    weight: float = 1.0
    name: str = ""

    def __post_init__(self) -> None:
        _check(weight=self.weight)
        for name in self.properties.keys() - set(PROPERTIES):
            raise InputError(f"there is no property {name!r}; choose from {', '.join(PROPERTIES)}")


@dataclasses.dataclass(frozen=True)
class Styles:
    """What its set leaves open, a building draws from the prior, at `variance`."""

    sets: tuple[StyleSet, ...] = ()
    variance: float = 1.0

    def __post_init__(self) -> None:
        _check(variance=self.variance)

    def draw(self, seed: int, building: str, name: str, model: BicycleModel) -> Code:
        """The building's code for one property. No other building or property affects it."""
        (mode, rng), length = self._mode(seed, building, name), model.generator.latent
        if mode is None or not length:
            return model.random_style(rng, self.variance)
        if len(mode.mean) != length:
            raise InputError(f"the style of {name} is for another network; make it anew with this")
        return np.array(mode.mean) + rng.standard_normal(length) * mode.variance**0.5

    def look(self, seed: int, building: str, name: str, spread: Code) -> Code | None:
        """As `draw`, for our networks, whose prior has `spread`. None if the set leaves it open."""
        mode, rng = self._mode(seed, building, name)
        if mode is None or not mode.look:
            return None
        if len(mode.look) != len(spread):
            raise InputError(f"the look of {name} is for another network; make it anew with this")
        return np.array(mode.look) + spread * rng.standard_normal(len(spread)) * mode.variance**0.5

    def needs_paper(self, seed: int, building: str, *names: str) -> bool:
        """Whether the building's set has, for any of these properties, a code without a look."""
        modes = (self._mode(seed, building, name)[0] for name in names)
        return any(mode and not mode.look for mode in modes)

    def _mode(self, seed: int, building: str, name: str) -> tuple[Mode | None, np.random.Generator]:
        chosen = _choose(self.sets, generator(seed, building, "set")) or StyleSet()
        rng = generator(seed, building, name)
        return _choose(chosen.properties.get(name, ()), rng), rng

    def with_variance(self, variance: float) -> "Styles":
        """The same variance for every exemplar, or for the prior if there are none."""
        sets = tuple(
            dataclasses.replace(
                own,
                properties={
                    name: tuple(dataclasses.replace(mode, variance=variance) for mode in modes)
                    for name, modes in own.properties.items()
                },
            )
            for own in self.sets
        )
        return Styles(sets, self.variance if sets else variance)


def _choose(options: Sequence[Any], rng: np.random.Generator) -> Any:
    weights = np.array([option.weight for option in options], float)
    return options[rng.choice(len(weights), p=weights / weights.sum())] if weights.any() else None


def _check(**values: float) -> None:
    for name, value in values.items():
        if not 0 <= value <= 1e6:
            raise InputError(f"a {name} is {value}; give a number from 0 to a million")


def save_styles(path: PathLike, styles: Styles) -> None:
    """Writes `styles` to the JSON file `path`, which `detail --style` reads."""
    content = dataclasses.asdict(
        styles, dict_factory=lambda items: {k: v for k, v in items if k != "look" or v}
    )
    modes = [mode for own in styles.sets for modes in own.properties.values() for mode in modes]
    version = FORMAT_VERSION if any(mode.look for mode in modes) else 1
    write_json(path, {"format_version": version, **content})


def load_styles(path: PathLike) -> Styles:
    """Reads the JSON file `path`, as `save_styles` or the studio wrote it."""
    content, unread = read_json(path), set()

    def plain_fields(entry: Mapping[str, Any], kind: type) -> dict[str, Any]:
        names = {field.name for field in dataclasses.fields(kind)}
        unread.update(entry.keys() - names - {"format_version"})
        given = names & entry.keys()
        numbers = {key: number(entry[key], f"a {key}") for key in given & {"variance", "weight"}}
        return numbers | {key: str(entry[key] or "") for key in given & {"name"}}

    def code(values: Any, name: str) -> tuple[float, ...]:
        if not isinstance(values, list):
            raise InputError(f"a {name} is {values!r}; give a list of numbers")
        return tuple(number(value, f"part of a {name}") for value in values)

    def mode(entry: Mapping[str, Any]) -> Mode:
        mean, look = code(entry["mean"], "mean"), code(entry.get("look", []), "look")
        return Mode(mean, look=look, **plain_fields(entry, Mode))

    try:
        check_version(content, FORMAT_VERSION)
        sets = []
        for own in content["sets"]:
            mixtures = {name: tuple(map(mode, modes)) for name, modes in own["properties"].items()}
            sets.append(StyleSet(mixtures, **plain_fields(own, StyleSet)))
        styles = Styles(tuple(sets), **plain_fields(content, Styles))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{path}: is no style file; make one with --save-style") from None
    warn_of_unread(path, unread)
    return styles
