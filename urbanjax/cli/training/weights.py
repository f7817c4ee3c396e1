"""Download pretrained networks into a folder, for machines without a connection."""

import argparse

_USUAL = ["dinov2_small", "resnet18", "vit_small"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="to be named in URBANJAX_WEIGHTS afterwards")
    add(
        "networks",
        metavar="NAME",
        nargs="*",
        default=_USUAL,
        help=f"as docs/weights.md lists them, or `all` (default: {' '.join(_USUAL)})",
    )


def run(args: argparse.Namespace) -> None:
    from urbanjax.pretrained.networks import save_weights
    from urbanjax.pretrained.sources import SOURCES

    for name in SOURCES if args.networks == ["all"] else args.networks:
        print(save_weights(name, args.folder))
