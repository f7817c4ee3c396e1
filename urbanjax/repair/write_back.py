"""Puts repaired wall pictures back on a mesh, changing as little as it can."""

import dataclasses

import numpy as np
from scipy import ndimage

from urbanjax.geometry.mesh import Material, Mesh
from urbanjax.geometry.raster import barycentric, rasterise, signed_areas
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.io.meshes.textures import editable_copy
from urbanjax.pretrained.sean_model import Picture
from urbanjax.solvers.filling.holes import Mask
from urbanjax.urban.walls import Wall, texel_corners

_GUTTER = 1.5  # Texels beyond a face that filtering reads.


class Editor:
    """Collects the changes to one mesh, which itself stays as it is."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._materials = mesh, list(mesh.materials)
        self._face_material = mesh.face_material.copy()
        self._uv = np.zeros((len(mesh.faces), 3, 2), "f4") if mesh.uv is None else mesh.uv.copy()
        self._copies: dict[int, Picture] = {}  # By the id of the texture, which materials share.

    def write(self, wall: Wall, name: str, image: Picture, hole: Mask, inside: Mask) -> bool:
        """Changes the texels of the `hole`, and returns whether that was all.

        Faces without a texture, or whose texels show elsewhere too, get `image` as their own.
        """
        mesh = self._mesh
        nearest = ndimage.distance_transform_cdt(~inside, return_indices=True)[1]
        image, hole = image[tuple(nearest)], hole[tuple(nearest)]
        textured = signed_areas(texel_corners(mesh, wall.faces)) != 0
        sheets = np.array([id(mesh.materials[m].texture) for m in mesh.face_material[wall.faces]])
        own = [wall.faces[~textured]]
        for sheet in np.unique(sheets[textured]):
            faces = wall.faces[textured & (sheets == sheet)]
            if not self._paint(wall, faces, image, hole):
                own.append(faces)
        faces = np.concatenate(own)
        if len(faces):
            # A border keeps filtering from wrapping round to the opposite edge.
            pixels = wall.pixels(mesh.triangles[faces], image.shape) + 2
            texture = np.pad(image, ((2, 2), (2, 2), (0, 0)), "edge")
            self._uv[faces] = pixels / texture.shape[1::-1]
            self._face_material[faces] = len(self._materials)
            self._materials.append(Material(name, (255, 255, 255), texture))
        return not len(faces)

    def _paint(self, wall: Wall, faces: np.ndarray, image: Picture, hole: Mask) -> bool:
        """Edits the texture of `faces` in place, unless that would show anywhere else."""
        mesh = self._mesh
        texture = mesh.materials[mesh.face_material[faces[0]]].texture
        assert texture is not None and mesh.uv is not None
        size = np.array(texture.shape[1::-1])
        sharing = np.flatnonzero(
            np.array([m.texture is texture for m in mesh.materials])[mesh.face_material]
        )
        if np.abs(mesh.uv[sharing] - 0.5).max() > 0.5 + _GUTTER / size.min():  # It repeats.
            return False
        corners = mesh.uv[faces] * size
        low = np.floor(corners.min(axis=(0, 1)) - _GUTTER).astype(int).clip(0)
        high = np.minimum(np.ceil(corners.max(axis=(0, 1)) + _GUTTER).astype(int), size)
        corners, shape = corners - low, (high[1] - low[1], high[0] - low[0])
        owner = rasterise(corners, *shape, (_GUTTER, 0.0))
        at = np.argwhere(owner >= 0)
        face = owner[tuple(at.T)]
        weights = barycentric(corners[face], at[:, ::-1] + 0.5)
        pixels = wall.pixels(
            np.einsum("nk,nkc->nc", weights, mesh.triangles[faces[face]]), hole.shape
        )
        wanted = sample_bilinear(hole[..., None], pixels)[:, 0] > 0.25
        others = mesh.uv[np.setdiff1d(sharing, faces)] * size - low
        taken = rasterise(others[signed_areas(others) != 0], *shape) >= 0
        # Drawn in the opposite order, a texel that two of these faces use gets another owner.
        first, last = (rasterise(corners[::step], *shape, (-0.01,)) for step in (1, -1))
        twice = (first >= 0) & (first != len(faces) - 1 - last)
        # Charts that merely touch overlap by a sliver, which is left to the neighbour.
        if ndimage.binary_erosion(taken | twice)[
            tuple(at[wanted & (first >= 0)[tuple(at.T)]].T)
        ].any():
            return False
        wanted &= ~taken[tuple(at.T)]
        if wanted.any():
            if id(texture) not in self._copies:
                self._copies[id(texture)] = editable_copy(texture)
            rows, columns = (at[wanted] + low[::-1]).T
            self._copies[id(texture)][rows, columns] = sample_bilinear(
                image, pixels[wanted]
            ).round()
        return True

    def result(self) -> Mesh:
        materials = tuple(
            dataclasses.replace(m, texture=self._copies.get(id(m.texture), m.texture))
            for m in self._materials
        )
        uv = self._uv if len(materials) > len(self._mesh.materials) else self._mesh.uv
        return self._mesh.replace(materials=materials, face_material=self._face_material, uv=uv)
