"""Makes the manual's pictures from procedural and generated inputs.

python docs/pictures.py [detail repair align texture sculpt city]
"""

import sys
from pathlib import Path

import jax
import numpy as np
from PIL import Image
from scipy.spatial.transform import Rotation

import urbanjax
from urbanjax.city import finish_city, procedural_district
from urbanjax.geometry.cameras import Pinhole, look_at
from urbanjax.geometry.preview import contact_sheet, overview
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import SKY, render
from urbanjax.sculpt.preview import preview as town_preview
from urbanjax.texture.preview import preview
from urbanjax.training.configs import load_config
from urbanjax.urban.labels import CMP
from urbanjax.urban.procedural import generate_city
from urbanjax.urban.procedural.facades import draw_facade
from urbanjax.urban.procedural.houses import mass_model

FINE = urbanjax.detail.Settings(seed=3, super_resolution=True)


def detail():
    mesh = procedural_district(1, (1, 1))[0]
    camera = overview(mesh, 640, 340, elevation=18)
    meshes = mesh, urbanjax.detail.detail(mesh, settings=FINE).mesh
    shots = [render(RayCaster(m), camera, sunny=True, background=SKY, samples=2) for m in meshes]
    return contact_sheet([shots])


def repair():
    (image, labels), hole, key = draw_facade(4), np.zeros((256, 256), bool), jax.random.key(0)
    hole[80:160, 70:170] = True
    fill = urbanjax.repair.repair_facade
    fills = [fill(image, labels, hole, key, method=method) for method in (None, "network")]
    completed = CMP.paint(urbanjax.repair.complete_labels(labels, hole, key))
    return contact_sheet([[image * ~hole[..., None], completed, *fills]])


def align():
    box, rng, views = mass_model(8, 7, 6.4, 3), np.random.default_rng(0), []
    house = RayCaster(urbanjax.detail.detail(box, settings=FINE).mesh)

    def camera(degrees):
        eye = 4 + 16 * np.sin(np.radians(degrees)), 3 - 16 * np.cos(np.radians(degrees)), 4
        return Pinhole.from_fov(look_at(eye, (4, 3, 4.5)), 320, 280, 50)

    for degrees in range(-50, 51, 14):
        true, error = camera(degrees), np.eye(4)
        error[:3, :3] = Rotation.from_rotvec(rng.normal(0, 0.5, 3), degrees=True).as_matrix()
        photo = render(house, true, samples=2)
        views.append(urbanjax.align.View(f"{degrees}", true.replace(pose=error @ true.pose), photo))
    made = [
        urbanjax.align.align(box, views, load_config(f"align:{n}")) for n in ("average", "fast")
    ]
    casters = [house, *(RayCaster(result.mesh) for result in made)]
    return contact_sheet([[render(c, camera(12), background=SKY, samples=2) for c in casters]])


def texture():
    city = generate_city(seed=1, blocks=(2, 1))
    made = urbanjax.texture.texture(city.mesh, city.streets)
    return preview(made.mesh, made.viewpoints)


def sculpt():
    made, heights = [], urbanjax.sculpt.generate_heights((1600, 100))
    urbanjax.sculpt.sculpt(heights, observe=lambda tiles: made.append(town_preview(tiles)))
    return made[0]


def city():
    raw = urbanjax.sculpt.sculpt(urbanjax.sculpt.generate_heights((120, 120), seed=3)).mesh
    camera, meshes = overview(raw, 640, 360), (raw, finish_city(raw, viewpoints=50).mesh)
    shots = [render(RayCaster(m), camera, sunny=True, background=SKY, samples=2) for m in meshes]
    return contact_sheet([shots])


if __name__ == "__main__":
    for name in sys.argv[1:] or ("detail", "repair", "align", "texture", "sculpt", "city"):
        path = Path(__file__).parent / "images" / f"{name}.jpg"
        Image.fromarray(globals()[name]()).save(path, quality=84)
