"""Say what a mesh, city model or street file holds, and what is wrong with it."""

import argparse
import json
import sys
from typing import Any

from urbanjax.cli import options

_LABELS = {
    "area_m2": "area (m2)",
    "crs": "CRS",
    "extent": "extent (W S E N)",
    "longitude_latitude": "longitude, latitude",
    "size_m": "size (m)",
}
_MOST_NAMES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mesh(parser)
    parser.add_argument("--json", action="store_true", help="print everything as JSON")


def run(args: argparse.Namespace) -> None:
    from urbanjax.io.summary import summarise

    facts = summarise(args.mesh, **options.mesh_options(args))
    if args.json:
        print(json.dumps(facts, indent=2))
        return
    problems = facts.pop("problems")
    facts["crs"] = facts["crs"] or "none named"
    rows = [(_LABELS.get(k, k.replace("_", " ")), _text(v)) for k, v in facts.items() if v]
    rows += [("problem", problem) for problem in problems] or [("problems", "none found")]
    encoding = sys.stdout.encoding or "utf-8"
    for label, text in rows:
        # Names come from the file, and must not steer the terminal.
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
        print(f"{label:<20}", text.encode(encoding, "backslashreplace").decode(encoding))


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{count:,} {name}" for name, count in value.items())
    if isinstance(value, list) and isinstance(value[0], str):
        more = len(value) - _MOST_NAMES
        return ", ".join(value[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
    if isinstance(value, list):
        return " ".join(f"{number:.12g}" for number in value)
    if isinstance(value, bool):
        return "yes"
    return value if isinstance(value, str) else f"{value:,}"
