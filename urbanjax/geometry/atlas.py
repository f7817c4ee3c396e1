"""A texture atlas in pages: where each texel lies on the mesh, and baking colours into it."""

import dataclasses
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int, UInt8
from scipy import ndimage

from urbanjax.errors import InputError
from urbanjax.geometry import charts
from urbanjax.geometry.mesh import Material, Mesh
from urbanjax.geometry.raster import barycentric, rasterise, signed_areas
from urbanjax.geometry.remesh import split_long_edges
from urbanjax.geometry.topology import groups
from urbanjax.progress import log, track

MAX_TEXELS = 400_000_000
_MARGIN = 0.75  # Texels; over half a diagonal, so every face reaches a texel centre.


@dataclasses.dataclass(frozen=True, eq=False)
class Texels:
    """The texels that lie on the surface, in order of `index`: row by row, page after page."""

    index: Int[np.ndarray, " n"]
    face: Int[np.ndarray, " n"]
    position: Float[np.ndarray, "n 3"]


@dataclasses.dataclass(frozen=True, eq=False)
class Atlas:
    """A mesh with UVs, each face's page, and each page's (height, width)."""

    mesh: Mesh
    face_page: Int[np.ndarray, " f"]
    page_shapes: tuple[tuple[int, int], ...]

    @cached_property
    def page_starts(self) -> Int[np.ndarray, " pages+1"]:
        """The index of each page's first texel, and then the number of all."""
        return np.cumsum([0] + [height * width for height, width in self.page_shapes])

    @cached_property
    def corners(self) -> Float[np.ndarray, "f 3 2"]:
        """Face corners as (x, y) in texels of their page."""
        sizes = np.array(self.page_shapes, np.float32)[self.face_page, None, ::-1]
        assert self.mesh.uv is not None
        return self.mesh.uv * sizes

    @cached_property
    def texels(self) -> Texels:
        numbers = track(range(len(self.page_shapes)), "Atlas")
        pages = [vars(self.page_texels(page)).values() for page in numbers]
        return Texels(*(np.concatenate(field) for field in zip(*pages, strict=True)))

    def page_texels(self, page: int) -> Texels:
        """Those of `texels` that lie on one page. They are not kept."""
        faces = np.flatnonzero(self.face_page == page).astype(np.int32)
        height, width = self.page_shapes[page]
        owner = rasterise(self.corners[faces], height, width, (_MARGIN, 0)).ravel()
        index = np.flatnonzero(owner >= 0)
        face = faces[owner[index]]
        position = self.positions(face, index)
        return Texels((index + self.page_starts[page]).astype(np.int32), face, position)

    def positions(
        self, face: Int[np.ndarray, " n"], index: Int[np.ndarray, " n"]
    ) -> Float[np.ndarray, "n 3"]:
        """The point of each face that is nearest to a texel, numbered within the face's page."""
        widths = np.array(self.page_shapes)[:, 1]
        position = np.empty((len(index), 3), np.float32)
        for start in range(0, len(index), 1 << 17):
            part = slice(start, start + (1 << 17))
            row, column = np.divmod(index[part], widths[self.face_page[face[part]]])
            centres = np.stack([column, row], axis=1, dtype=np.float32) + 0.5
            weights = barycentric(self.corners.take(face[part], axis=0), centres)
            triangles = self.mesh.triangles.take(face[part], axis=0)
            position[part] = np.einsum("nk,nkc->nc", weights, triangles)
        return position

    def locate(
        self, face: Int[np.ndarray, " n"], points: Float[np.ndarray, "n 2"]
    ) -> Int[np.ndarray, " n"]:
        """The entries of `texels` at `points`, given like `corners`, on the pages of `face`."""
        page = self.face_page[face]
        height, width = np.array(self.page_shapes)[page].T
        x, y = points.astype(np.int64).T
        index = self.page_starts[page] + y.clip(0, height - 1) * width + x.clip(0, width - 1)
        found = np.searchsorted(self.texels.index, index.astype(np.int32))
        return np.minimum(found, len(self.texels.index) - 1)

    def bake(self, colours: UInt8[np.ndarray, "n 3"]) -> Mesh:
        """The mesh with one colour for each of `texels`."""
        index, textures = self.texels.index, []
        cuts = np.searchsorted(index, self.page_starts)
        for page in track(range(len(self.page_shapes)), "Baking"):
            own = slice(*cuts[page : page + 2])
            textures.append(self.page_picture(page, index[own], colours[own]))
        return self.textured(textures)

    def page_picture(
        self, page: int, index: Int[np.ndarray, " n"], colours: UInt8[np.ndarray, "n 3"]
    ) -> UInt8[np.ndarray, "h w 3"]:
        """A page with `colours` at the texels `index`, which are numbered as in `texels`.

        Space between charts takes the nearest colour, so filtering never shows a background.
        """
        source = np.full(self.page_shapes[page], -1, np.int32)
        if not len(index):
            return np.zeros((*source.shape, *colours.shape[1:]), colours.dtype)
        source.ravel()[index - self.page_starts[page]] = np.arange(len(index))
        _, nearest = ndimage.distance_transform_cdt(source < 0, return_indices=True)
        return colours.take(source[tuple(nearest)], axis=0)

    def textured(self, pictures: list[UInt8[np.ndarray, "h w 3"]]) -> Mesh:
        """The mesh with a picture on each page."""
        materials = (Material(f"page_{i}", (255, 255, 255), x) for i, x in enumerate(pictures))
        return self.mesh.replace(
            materials=tuple(materials), face_material=self.face_page, vertex_colours=None
        )


def unwrap(mesh: Mesh, texel_size: float, page_size: int = 2048, padding: int = 2) -> Atlas:
    """A new atlas at `texel_size` metres, with `padding` texels around every chart.

    Every face is kept; one longer than half a page is split.
    """
    _check_size(mesh, texel_size)
    room = page_size - 2 * padding - 1
    mesh = split_long_edges(mesh, texel_size * room / 2)
    layer = np.zeros(len(mesh.faces), np.int64)
    for attempt in range(4):
        chart, corners = charts.flatten(mesh, texel_size, room, layer)
        sizes = np.ceil(charts.extents(chart, corners)).astype(np.int64) + 2 * padding
        page, offset, shapes = charts.pack(sizes, page_size)
        uv = (corners + offset[chart, None] + padding) / np.array(shapes)[page[chart], None, ::-1]
        mesh = mesh.replace(uv=uv.astype(np.float32))
        atlas = Atlas(mesh, page[chart].astype(np.int32), tuple(shapes))
        # A ramp can wind over itself. Give its covered faces other charts, at last one each.
        covered = _covered(atlas, chart, 8 * texel_size)
        if not len(covered):
            break
        layer[covered] = layer.max() + 1 + (np.arange(len(covered)) if attempt == 2 else 0)
    return atlas


def from_uvs(mesh: Mesh, texel_size: float, max_page_size: int = 8192) -> Atlas:
    """An atlas on the mesh's own UVs, with a page for each texture.

    Materials without a texture share a page unless their UVs overlap. Pages keep their texture's
    proportions, and are sized for `texel_size` metres on average.
    """
    _check_size(mesh, texel_size)
    if mesh.uv is None or not signed_areas(mesh.uv).any():
        raise InputError("the mesh has no UVs to keep; let urbanjax unwrap it")
    if mesh.uv.min() < -1e-3 or mesh.uv.max() > 1 + 1e-3:
        raise InputError("the mesh's UVs repeat beyond the unit square; let urbanjax unwrap it")
    textures = [material.texture for material in mesh.materials]
    sheets, face_page = np.unique(_sheets(mesh)[mesh.face_material], return_inverse=True)
    shapes = []
    for page, material in enumerate(sheets):
        faces = face_page == page
        used = max(np.abs(signed_areas(mesh.uv[faces])).sum(), 1e-9)
        texture = textures[material]
        shape = np.ones(2) if texture is None else np.array(texture.shape[:2], float)
        shape *= np.sqrt(mesh.areas[faces].sum() / used / shape.prod()) / texel_size
        height, width = np.ceil(shape).clip(16, max_page_size)
        shapes.append((int(height), int(width)))
    return Atlas(mesh, face_page.astype(np.int32), tuple(shapes))


def _sheets(mesh: Mesh, side: int = 256) -> Int[np.ndarray, " materials"]:
    """For each material, the first one on its page."""
    assert mesh.uv is not None
    sheets, stacked = np.arange(len(mesh.materials)), []
    taken: dict[int, np.ndarray] = {}
    for material, faces in groups(mesh.face_material).items():
        corners = mesh.uv[faces][signed_areas(mesh.uv[faces]) != 0] * side
        first, last = (rasterise(corners[::step], side, side) for step in (1, -1))
        # Charts that merely touch share a sliver, which erosion takes away.
        twice = (first >= 0) & (first != len(corners) - 1 - last)
        if ndimage.binary_erosion(twice, iterations=2).any():
            stacked.append(mesh.materials[material].name)
        if mesh.materials[material].texture is None:
            shared = {sheet: used & (first >= 0) for sheet, used in taken.items()}
            free = (sheet for sheet in taken if not ndimage.binary_erosion(shared[sheet]).any())
            sheet = sheets[material] = next(free, material)
            taken[sheet] = taken.get(sheet, False) | (first >= 0)
    if stacked:
        log.warning(
            "Faces of the material %r overlap in their UVs, so they get the same colours; "
            "let urbanjax unwrap the mesh",
            stacked[0],
        )
    return sheets


def _check_size(mesh: Mesh, texel_size: float) -> None:
    if not 0 < texel_size < np.inf:
        raise InputError(f"the texel size is {texel_size}; give a positive number of metres")
    area = float(mesh.areas.sum())
    if area / texel_size**2 > MAX_TEXELS:
        raise InputError(
            f"{area:,.0f} square metres at {texel_size:g} m a texel exceed {MAX_TEXELS:,} texels; "
            "use larger texels, or check that the mesh is in metres"
        )


def _covered(atlas: Atlas, chart: Int[np.ndarray, " f"], gap: float) -> Int[np.ndarray, " n"]:
    """Faces that share a texel with a later face, at points more than `gap` metres apart."""
    normals = atlas.mesh.normals
    any_normal = np.empty((chart.max() + 1, 3))
    any_normal[chart] = normals
    curved = np.bincount(chart, np.abs(normals - any_normal[chart]).max(axis=1) > 1e-3) > 0
    covered = []
    for page, shape in enumerate(atlas.page_shapes):
        faces = np.flatnonzero((atlas.face_page == page) & curved[chart])
        first, last = (
            np.append(order, -1)[rasterise(atlas.corners[order], *shape, (1.0,)).ravel()]
            for order in (faces[::-1], faces)
        )
        shared = np.flatnonzero(first != last)
        apart = atlas.positions(first[shared], shared) - atlas.positions(last[shared], shared)
        covered.append(first[shared][np.linalg.norm(apart, axis=1) > gap])
    return np.unique(np.concatenate(covered))
