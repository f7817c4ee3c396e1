import numpy as np
import pytest

from urbanjax.align import align
from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.training.configs import load_config

# Every size runs at one scale here, so that all share their compiled programs.
SMALL = {"neighbours": 4, "patches.scales": 1, "patches.last_iterations": 6, "patches.window": 0.1}


def run(scene, size, views=None, mesh=None, **changes):
    config = load_config(f"align:{size}", SMALL | changes)
    return align(mesh or scene.mesh, views or scene.views, config)


def blend(scene, views=None, mesh=None, **changes):
    return run(scene, "average", views, mesh, **{"patches.scales": 0} | changes)


def test_exact_views_give_the_true_texture_and_unseen_faces_are_filled(scene):
    result = blend(scene)
    assert scene.error(result.mesh) < 3
    assert (len(result.mesh.faces), result.report["unseen_faces"]) == (8, 4)
    assert result.report["coverage"] == pytest.approx(0.5, abs=0.01)
    assert min(np.percentile(m.texture, 1) for m in result.mesh.materials) > 40


def test_rough_poses_end_far_better_than_their_average(scene):
    shaken = scene.shaken()
    result, average = run(scene, "fast", shaken), blend(scene, shaken)
    truth = scene.front(scene.truth)
    assert scene.front(average.mesh).std() < 0.85 * truth.std()
    assert scene.front(result.mesh).std() > 0.95 * truth.std()
    assert scene.error(result.mesh) < 0.7 * scene.error(average.mesh)


def test_patches_alone_sharpen_across_scales(scene):
    shaken, alone = (
        scene.shaken(),
        {"refine_poses": False, "atlas.power": 1.0, "atlas.sharpen": 0.0},
    )
    result = run(
        scene,
        "fast",
        shaken,
        **alone,
        **{"patches.scales": 2, "patches.coarsest_side": 36, "patches.first_iterations": 12},
    )
    assert [energy.side for energy in result.history] == [48] * 12 + [96] * 6
    assert scene.front(result.mesh).std() > 1.1 * scene.front(blend(scene, shaken).mesh).std()


def test_the_energy_falls_and_each_ablation_drops_its_term(scene):
    shaken = scene.shaken()
    full, single, similar, consistent = (
        run(scene, size, shaken)
        for size in ("paper", "single_scale", "similarity_only", "consistency_only")
    )
    assert full.history == single.history
    assert full.history[-1].total < 0.7 * full.history[0].total
    for view, target in zip(shaken, similar.views, strict=True):
        np.testing.assert_array_equal(target.picture, view.picture)
    ends = [result.history[-1].consistency for result in (consistent, full, similar)]
    assert ends[0] < ends[1] < 0.5 * ends[2]


def test_masked_pixels_never_reach_the_texture(scene):
    views = []
    for view in scene.views:
        mask = np.ones((72, 96), bool)
        mask[25:45, 40:52] = False
        picture = np.where(mask[..., None], view.picture, np.uint8([0, 0, 255]))
        views.append(view.replace(picture=picture, mask=mask))
    texture = run(scene, "tiny", views).mesh.materials[0].texture.astype(int)
    assert (texture[..., 2] - texture[..., 0]).max() < 0


def test_mixed_sizes_and_shapes(scene):
    upright = scene.views[1].camera.replace(width=72, height=96, cx=36.0, cy=48.0)
    small = scene.views[0].fitted(64)
    views = [small, scene.photograph(upright, "upright"), *scene.views[2:]]
    result = run(scene, "tiny", views)
    assert [v.picture.shape for v in result.views] == [v.picture.shape for v in views]
    assert scene.error(result.mesh) < 5


@pytest.mark.parametrize(("flipped", "word"), [(slice(None), "flipped"), (slice(0, 8, 2), "mixed")])
def test_wrong_winding_is_named_and_textured(scene, caplog, flipped, word):
    faces = scene.mesh.faces.copy()
    faces[flipped] = faces[flipped, ::-1]
    assert scene.error(blend(scene, mesh=scene.mesh.replace(faces=faces)).mesh) < 3
    assert f"winding is probably {word}" in caplog.text


def test_a_trimesh_scene_is_textured(scene):
    assert scene.error(blend(scene, mesh=scene.mesh.to_trimesh()).mesh) < 3


def test_own_uvs_are_kept(scene):
    result = blend(scene, mesh=scene.truth, **{"atlas.keep_uvs": True})
    np.testing.assert_array_equal(result.mesh.uv, scene.truth.uv)
    assert scene.error(result.mesh) < 3


def test_loose_degenerate_and_tiny_triangles(scene):
    triangles = scene.mesh.triangles
    for _ in range(6):  # 6 cm a side, which is a pixel.
        a, b, c = triangles.transpose(1, 0, 2)
        ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
        parts = (a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)
        triangles = np.concatenate([np.stack(part, axis=1) for part in parts])
    triangles = np.concatenate([triangles, triangles[:50, [0, 0, 1]]])
    result = blend(scene, mesh=Mesh.from_world(triangles, np.arange(3 * len(triangles))))
    assert (result.report["faces"], result.report["degenerate_faces"]) == (len(triangles), 50)
    assert scene.error(result.mesh) < 3


def test_a_single_view_and_none(scene):
    away = scene.views[1].camera.replace(pose=np.diag([-1, 1, -1, 1]) @ scene.views[1].camera.pose)
    blind = scene.views[1].replace(camera=away)
    result = run(scene, "tiny", [scene.views[0], blind])
    assert result.report["unused_views"] == [blind.name]
    assert scene.error(result.mesh) < 4
    with pytest.raises(InputError, match="no camera sees the mesh"):
        blend(scene, [blind])


def test_the_papers_method_alone_beats_the_average_and_keeps_exact_views(scene):
    def lost_contrast(result):
        """Poses that are all wrong may move a wall, which an error by pixels would count."""
        made, true = (
            np.abs(np.diff(scene.front(m), axis=1)).mean() for m in (result.mesh, scene.truth)
        )
        return abs(1 - made / true)

    scales = {"patches.scales": 2, "patches.coarsest_side": 36, "patches.first_iterations": 20}
    shaken = run(scene, "paper", scene.shaken(), **scales)
    assert shaken.report["additions"] == []
    assert lost_contrast(shaken) < 0.8 * lost_contrast(blend(scene, scene.shaken()))
    assert scene.error(run(scene, "paper", **scales).mesh) < scene.error(blend(scene).mesh) + 1
