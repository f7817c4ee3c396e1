import dataclasses

import numpy as np
import pytest
from scipy import ndimage

from urbanjax.detail.assembly import normal_map
from urbanjax.geometry.mesh import Material, Mesh
from urbanjax.io import load_mesh, save_mesh


@pytest.mark.parametrize("name", ["wall.glb", "wall.obj"])
def test_a_grainy_texture_is_stored_in_far_less_room_and_keeps_its_grain(tmp_path, name):
    rng = np.random.default_rng(0)
    tints = ndimage.gaussian_filter(rng.normal(0, 400, (600, 600, 3)), (8, 8, 0))
    grain = ndimage.gaussian_filter(rng.normal(0, 40, (600, 600, 1)), (0.7, 0.7, 0))
    texture = (128 + tints + grain).clip(0, 255).astype(np.uint8)
    plain, sizes = Material(texture=texture, normal_map=normal_map(texture)), []
    for material in (plain, dataclasses.replace(plain, grainy=True)):
        uv = np.float32([[(0, 0), (1, 0), (0, 1)]])
        wall = Mesh.from_world(np.eye(3), np.array([[0, 1, 2]]), uv=uv, materials=(material,))
        save_mesh(path := tmp_path / str(material.grainy) / name, wall)
        sizes.append(sum(file.stat().st_size for file in path.parent.iterdir()))
    assert sizes[1] < 0.6 * sizes[0]
    stored = load_mesh(path).materials[0].texture
    assert (stored - texture.astype(float)).std() < grain.std() / 3
