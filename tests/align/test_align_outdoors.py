"""What real captures have: things in the way, sky, changing light, lenses and large photos."""

import json

import numpy as np
import pytest
from scipy import ndimage

from tests.align.test_align_pipeline import blend, run
from urbanjax.align import View, pages
from urbanjax.align.culling import Chunks
from urbanjax.align.lenses import straightened
from urbanjax.align.level import Level
from urbanjax.align.sight import Spots, Surface, survey
from urbanjax.cli.main import main
from urbanjax.geometry.atlas import unwrap
from urbanjax.geometry.cameras import Pinhole, look_at
from urbanjax.geometry.mesh import Material, Mesh
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import render
from urbanjax.io import load_mesh
from urbanjax.io.images import load_image

BLOB = np.s_[26:46, 38:56]
STILL = {"patches.scales": 0, "refine_poses": False}


def blocked(view, colour=(20, 70, 20)):
    picture = view.picture.copy()
    picture[BLOB] = colour
    return view.replace(picture=picture)


def test_what_stands_before_the_best_view_is_left_out(scene):
    views = scene.shaken(0.5)
    clean = run(scene, "fast", views)
    views[0] = blocked(views[0])
    result = run(scene, "fast", views)
    assert result.views[0].outliers[BLOB].all()
    assert all(view["left_out"]["outliers"] < 0.1 for view in result.report["views"][1:3])
    assert scene.error(result.mesh) < scene.error(clean.mesh) + 1
    kept = run(scene, "fast", views, reject_outliers=False)
    assert scene.error(kept.mesh) > scene.error(clean.mesh) + 4


def test_a_pattern_in_the_walls_own_colours_is_left_out(scene):
    views = [scene.photograph(scene.camera(a), f"{a}.png") for a in range(-18, 28, 9)]
    views[2] = blocked(views[2], views[2].picture[BLOB][::-1, ::-1])
    assert run(scene, "fast", views, **STILL).views[2].outliers[BLOB].mean() > 0.9


@pytest.mark.parametrize("which", [0, 1])
def test_of_two_views_the_one_that_fits_its_surroundings_wins(scene, which):
    views = scene.views[:2]
    views[which] = blocked(views[which])
    assert scene.error(run(scene, "fast", views, **STILL).mesh) < 4


def test_the_command_writes_and_counts_the_masks(scene, tmp_path):
    arguments = scene.save(tmp_path, [blocked(scene.views[0]), *scene.views[1:]])
    assert main([*arguments, "--config=align:tiny", f"--outlier-masks={tmp_path / 'masks'}"]) == 0
    assert (load_image(tmp_path / "masks/0.png")[BLOB] == 0).all()
    report = json.loads((tmp_path / "out.report.json").read_text())
    assert 0.1 < report["views"][0]["left_out"]["outliers"] < 0.5
    assert "reject_outliers" in report["additions"]


def test_no_sky_lands_on_a_mesh_that_is_too_tall_in_every_view(scene):
    caster, sky = RayCaster(scene.truth), (120, 170, 250)
    views = [
        v.replace(picture=render(caster, v.camera, background=sky, samples=2)) for v in scene.views
    ]
    tall = Mesh.from_world(scene.mesh.world_vertices * (1, 1, 1.15), scene.mesh.faces)

    def blue(**changes):
        texture = run(scene, "fast", views, tall, **STILL, **changes).mesh.materials[0].texture
        return (texture[..., 2] > texture[..., 0]).mean()

    assert blue(reject_background=False) > 0.05
    assert blue() < 0.002


def test_a_wall_that_goes_on_past_the_mesh_is_no_background(scene):
    low = Mesh.from_world(scene.mesh.world_vertices * (1, 1, 0.6), scene.mesh.faces)
    assert run(scene, "fast", mesh=low, **STILL).report["left_out"]["background"] < 0.03


def test_light_that_varies_over_a_photo_is_levelled(scene):
    ramp = np.exp(np.linspace(-0.5, 0.5, 72))[:, None, None]
    views = [
        view.replace(picture=(view.picture * ramp ** (-1) ** i).clip(0, 255).astype(np.uint8))
        for i, view in enumerate(scene.views)
    ]

    def seam(**changes):
        """The spread of the ratio between two views, from row to row."""
        first, second = run(scene, "fast", views, **STILL, **changes).views[:2]
        pairs = zip((first, second), scene.views, strict=False)
        a, b = (np.log(v.picture[BLOB] / true.picture[BLOB]).mean(axis=(1, 2)) for v, true in pairs)
        return np.std(a - b)

    assert seam() < 0.3 * seam(level_light=False)


def test_focal_length_and_distortion_are_found(scene):
    cameras = [scene.camera(a).resized(192, 144) for a in range(0, 91, 18)]
    cameras = [
        c.replace(pose=look_at(0.75 * c.centre + (0, 0, i % 3 - 0.6), (0, 0, 1.5)))
        for i, c in enumerate(cameras)
    ]
    true = [scene.photograph(camera, f"{i}.png") for i, camera in enumerate(cameras)]
    # Undoing a distortion that is not there makes one of about the opposite sign.
    views = [straightened(view, 0.1).replace(bend=0.0) for view in true]
    views = [
        v.replace(camera=v.camera.replace(fx=1.03 * v.camera.fx, fy=1.03 * v.camera.fy))
        for v in views
    ]
    report = run(scene, "fast", views, **{"patches.scales": 0, "poses.lenses": True}).report
    assert report["views"][0]["focal_factor"] == pytest.approx(1 / 1.03, abs=0.012)
    assert report["views"][0]["distortion"] == pytest.approx(-0.1, abs=0.03)


def test_the_atlas_gets_detail_that_the_reduced_views_lack(scene, tmp_path):
    grain = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(192, 1024, 1)), (0.7, 0.7, 0)
    )
    paint = scene.truth.materials[0].texture.repeat(2, 0).repeat(2, 1) + 15 * grain / grain.std()
    truth = scene.truth.replace(materials=(Material(texture=paint.clip(0, 255).astype(np.uint8)),))
    views = [scene.photograph(v.camera.resized(384, 288), v.name, truth) for v in scene.views]
    arguments = [*scene.save(tmp_path, views), "--config=align:tiny", "--config.max_side=96"]
    arguments += ["--no-refine-poses", "--texel-size=0.01"]

    def fine(mesh):
        grey = render(RayCaster(mesh), views[0].camera)[100:190, 140:240, 1].astype(float)
        return (grey - ndimage.gaussian_filter(grey, 1.2)).ravel()

    def likeness(*extra):
        assert main([*arguments, *extra]) == 0
        return np.corrcoef(fine(load_mesh(tmp_path / "out.glb")), fine(truth))[0, 1]

    assert likeness() > 0.85
    assert likeness("--config.atlas.full_size=false") < 0.5


def test_a_distant_wall_keeps_its_weights_beside_near_ground():

    corners = [(-50, 0, 0), (50, 0, 0), (50, 200, 0), (-50, 200, 0), (50, 200, 60), (-50, 200, 60)]
    mesh = Mesh.from_world(corners, [(0, 1, 2), (0, 2, 3), (3, 2, 4), (3, 4, 5)])
    camera = Pinhole.from_fov(look_at((0, 0, 0.5), (0, 10, 0.5)), 96, 72, 60)
    surface, view = (
        Surface(RayCaster(mesh), fade=False),
        View("a", camera, np.zeros((72, 96, 3), np.uint8)),
    )
    exact, stored = survey(surface, view), Level(surface, [view], [[]], 96).weight(0)
    wall = exact.depth > 199
    assert exact.weight.max() > 1000 * exact.weight[wall].max()
    assert np.ptp(ratio := stored[wall] / exact.weight[wall]) < 0.02 * ratio.mean()


def test_culling_skips_chunks_but_no_seen_point(scene):
    atlas, surface = unwrap(scene.mesh, 0.05), Surface(RayCaster(scene.mesh))
    points, normals = atlas.texels.position, atlas.mesh.normals[atlas.texels.face]
    chunks, view = Chunks(points, normals, 256), scene.views[0]
    view = view.replace(camera=view.camera.replace(fx=300.0, fy=300.0))
    near = chunks.seen_by(view.camera, survey(surface, view).limit)
    seen = surface.observe(view, Spots(points, normals, *np.ones((2, len(points)))))[1] > 0
    assert np.isin(np.flatnonzero(seen), np.concatenate([chunks.parts[i] for i in near])).all()
    assert len(near) < len(chunks.parts) / 4


def test_pages_baked_apart_equal_those_baked_together(scene, monkeypatch):
    monkeypatch.setattr("urbanjax.align.pipeline.unwrap", lambda m, size: unwrap(m, size, 128))
    together = blend(scene)
    monkeypatch.setattr(pages, "_AT_ONCE", 1)
    apart = blend(scene)
    assert len(apart.mesh.materials) > 2
    assert scene.error(apart.mesh) < 3
    for a, b in zip(apart.mesh.materials, together.mesh.materials, strict=True):
        np.testing.assert_array_equal(a.texture, b.texture)
