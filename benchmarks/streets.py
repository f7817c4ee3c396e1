"""How real a textured city's streets are, beside the same views of the bare and the hinted mesh.

    python benchmarks/streets.py PANORAMAS [MESH] [--streets FILE] [--models put amsterdam]

Without MESH it takes a procedural town that no training uses. `bare` is the mesh in grey, and
`lit` is that in daylight, as the paper's network sees it. `hinted` is what the painter is given:
flat colours and marks, by no network. `paper` is `--config=texture:paper`.
`--picture` gets a row for each.
"""

import argparse
import resource
import time
from unittest import mock

import numpy as np

import urbanjax
from urbanjax.data.scenes import scene_seed
from urbanjax.geometry.mesh import Material
from urbanjax.geometry.preview import contact_sheet
from urbanjax.io import load_streets
from urbanjax.io.images import save_image
from urbanjax.pixels import to_uint8
from urbanjax.pretrained import PainterModel
from urbanjax.texture import Settings, texture, underpainting
from urbanjax.texture.settings import PAPER
from urbanjax.training import scores
from urbanjax.training.scores.streets import panorama_views, street_views
from urbanjax.urban.procedural import generate_city


class Unpainted(PainterModel):
    """Returns its drawing, with the marks as light and dark."""

    def __call__(self, drawing, *_):
        marks = drawing[..., 10:11] - drawing[..., 9:10]
        return to_uint8(drawing[..., :3] + 0.7 * marks * (1 - drawing[..., 11:12]))


def textured(name, mesh, streets, args):
    if name == "paper":
        return texture(mesh, streets, settings=Settings(spacing=args.spacing, **PAPER))
    own = {"spacing": args.spacing, "grain": not args.no_grain}
    if name == "hinted":  # Nor may the painters of bricks and of plans add anything.
        model = Unpainted(**vars(urbanjax.load_model("amsterdam")))
        with mock.patch.object(underpainting, "from_above", lambda *_: 0):
            return texture(mesh, streets, model, Settings(**own, bricks="", strength=1.0))
    model = urbanjax.load_model(name)
    return texture(mesh, streets, model, Settings(**own, strength=args.strength))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panoramas")
    parser.add_argument("mesh", nargs="?")
    parser.add_argument("--streets")
    parser.add_argument("--models", nargs="+", default=["bare", "hinted", "put", "amsterdam"])
    parser.add_argument("--split", default="test", help="which procedural town")
    parser.add_argument("--spacing", type=float, default=5.0)
    parser.add_argument("--no-grain", action="store_true", help="of bricks, tiles and paving")
    parser.add_argument("--strength", type=float, default=Settings.strength)
    parser.add_argument("--picture")
    args = parser.parse_args()
    town = generate_city(scene_seed(args.split), (2, 2), plain_share=0.5)
    mesh = urbanjax.load_mesh(args.mesh) if args.mesh else town.mesh
    streets = (
        load_streets(args.streets, mesh) if args.streets else None if args.mesh else town.streets
    )
    real, rows = scores.dino_features(panorama_views(args.panoramas, 96)), []
    print("| Model | `kd_dino` | Viewpoints | Processor seconds for each | Peak GB so far |")
    for name in args.models:
        start, count = time.process_time(), 0
        made = mesh.replace(materials=(Material(),) * len(mesh.materials), vertex_colours=None)
        if name not in ("bare", "lit"):
            result = textured(name, mesh, streets, args)
            made, count = result.mesh, len(result.viewpoints)
            print(result.report["coverage"], result.report["seconds"])
        seconds = (time.process_time() - start) / max(count, 1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        views = list(street_views(made, 64, lit=name == "lit"))
        found = scores.compare_features(scores.dino_features(views), real)
        score = f"{found['kd_dino']:.1f} ± {found['kd_dino_spread']:.1f}"
        print(f"| {name} | {score} | {count} | {seconds:.2f} | {peak:.1f} |", flush=True)
        rows.append(views[:7])
        if args.picture:
            save_image(args.picture, np.asarray(contact_sheet(rows)))


if __name__ == "__main__":
    main()
