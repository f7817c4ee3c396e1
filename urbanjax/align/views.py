"""Photos as the method wants them: pinhole pictures of bounded size, with a mask."""

import dataclasses
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, UInt8
from PIL import ExifTags, Image, ImageOps

from urbanjax.errors import InputError
from urbanjax.geometry.cameras import Pinhole, Pixels, Pose
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.io.cameras.lenses import Convention, Lens, Shot
from urbanjax.io.images import masks, open_image, open_photo, resize, to_rgb

Picture = UInt8[np.ndarray, "h w 3"]
Mask = Bool[np.ndarray, "h w"]

SMALLEST_SIDE = 16
_UNREDUCED = 640
_FACE_DEGREES = 100  # A panorama's six faces overlap, so that their edges can fade out.
_FACES = {  # Each face's right and forward axes in the panorama's frame.
    "front": ((1, 0, 0), (0, 0, 1)),
    "right": ((0, 0, -1), (1, 0, 0)),
    "back": ((-1, 0, 0), (0, 0, -1)),
    "left": ((0, 0, 1), (-1, 0, 0)),
    "up": ((1, 0, 0), (0, -1, 0)),
    "down": ((1, 0, 0), (0, 1, 0)),
}


@dataclasses.dataclass(frozen=True, eq=False)
class View:
    """A picture and its camera, in the mesh's local coordinates. `mask` is true where usable.

    A view that was read from a file keeps its `shot`, and which `face` of a panorama it is. The
    last four fields lead from its picture back to that photo.

    Attributes:
        outliers: Where it disagrees with the other views. That is used only as a last resort.
        zoom: The photo's pixels along one of the picture's.
        bend: The coefficient of `lenses.bend` that has been undone.
        gain: What the colours were multiplied by, on a grid of any size over the picture.
        shifts: For each pixel, the (x, y) to where its content was before it was aligned. NaN
            where it has been edited.
    """

    name: str
    camera: Pinhole
    picture: Picture
    mask: Mask | None = None
    shot: Shot | None = None
    face: str = "front"
    outliers: Mask | None = None
    zoom: float = 1.0
    bend: float = 0.0
    gain: Float[np.ndarray, "gh gw 3"] | None = None
    shifts: Float[np.ndarray, "h w 2"] | None = None

    def replace(self, **fields: object) -> "View":
        return dataclasses.replace(self, **fields)  # type: ignore[arg-type]

    @property
    def usable(self) -> Mask:
        usable = np.ones(self.picture.shape[:2], bool) if self.mask is None else self.mask
        return usable if self.outliers is None else usable & ~self.outliers

    def fitted(self, side: int) -> "View":
        """The same view with `side` pixels along its longer edge."""
        height, width = self.picture.shape[:2]
        size = [max(round(n * side / max(height, width)), 1) for n in (width, height)]
        if size == [width, height]:
            return self
        return self.replace(
            camera=self.camera.resized(*size),
            picture=resize(self.picture, *size),
            mask=None if self.mask is None else ~shrink_marks(~self.mask, *size),
            outliers=None if self.outliers is None else shrink_marks(self.outliers, *size),
            zoom=self.zoom * width / size[0],
            shifts=None,
        )

    def posed(self, convention: Convention, origin: Float[np.ndarray, "3"]) -> "View":
        """The view with its file's matrix read by another convention."""
        assert self.shot is not None
        pose = _face_pose(self.face) @ convention.pose(self.shot.matrix, origin)
        return self.replace(camera=self.camera.replace(pose=pose))


def shrink_marks(marks: Mask, width: int, height: int) -> Mask:
    """Resizes a boolean picture; a pixel that overlaps any true one is true."""
    image = Image.fromarray(marks.astype(np.float32))
    return np.asarray(image.resize((width, height), Image.Resampling.BILINEAR)) > 0.01


def grow_marks(marks: Mask, view: View) -> Mask:
    """A smaller boolean picture at the size of `view`, with smooth outlines."""
    image = Image.fromarray(np.uint8(255) * marks)
    return np.asarray(image.resize(view.picture.shape[1::-1], Image.Resampling.BILINEAR)) > 100


def load_views(
    shot: Shot,
    name: str,
    convention: Convention,
    origin: Float[np.ndarray, "3"],
    max_side: int,
    reduction: float = 1.0,
) -> list[View]:
    """Reads and undistorts a photo. A panorama gives six views, anything else one.

    Views have at most `max_side` pixels along their longer edge. Those that would still have over
    640 are made up to `reduction` times smaller than the photo.
    """
    image = _open_photo(shot)
    usable = np.ones(image.size[::-1], bool)
    if image.has_transparency_data:
        usable &= np.asarray(image.convert("RGBA"))[..., 3] > 127
    if shot.mask:
        usable &= masks.kept(_open_overlay(shot.mask, shot), shot.mask, image)
    picture, lens = to_rgb(image), shot.lens.resized(*image.size)
    panorama = lens.model == "equirectangular"
    side = max(image.size) / (3 if panorama else 1)
    scale = min(1.0, max_side / side, max(_UNREDUCED / side, 1 / reduction))
    if scale < 1:
        lens = lens.resized(round(lens.width * scale), round(lens.height * scale))
        picture = resize(picture, lens.width, lens.height)
        whole = np.ones((lens.height, lens.width), bool)
        usable = whole if usable.all() else ~shrink_marks(~usable, lens.width, lens.height)
    views = []
    for face in _FACES if panorama else ["front"]:
        camera = _pinhole(lens)
        ignored = np.where(usable, 0, 255).astype(np.uint8)
        layers, inside = _undistort(np.dstack([picture, ignored]), lens, camera, face)
        mask = inside & (layers[..., 3] == 0)
        label = f"{name}.{face}" if panorama else name
        view = View(label, camera, layers[..., :3].copy(), None if mask.all() else mask, shot, face)
        views.append(view.posed(convention, origin).replace(zoom=image.width / lens.width))
    return views


def read_photo(shot: Shot) -> Picture:
    """At its full size, and turned as its lens has it."""
    return to_rgb(_open_photo(shot))


def photo_pixels(view: View, pixels: Pixels) -> Pixels:
    """Where pixels of a view as it was read lie in its photo, from 0 to 1 along either axis."""
    assert view.shot is not None
    height, width = view.picture.shape[:2]
    if view.shot.lens.is_pinhole:
        return pixels / np.array([width, height], np.float32)
    panorama = view.shot.lens.model == "equirectangular"
    lens = view.shot.lens.resized(*((3 * width, 2 * width) if panorama else (width, height)))
    rays = _pinhole(lens).replace(pose=_face_pose(view.face)).rays(pixels)[1]
    return lens.project(rays) / np.array([lens.width, lens.height], np.float32)


def _pinhole(lens: Lens) -> Pinhole:
    if lens.model == "equirectangular":
        return Pinhole.from_fov(np.eye(4), lens.width // 3, lens.width // 3, _FACE_DEGREES)
    return Pinhole(np.eye(4), lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy)


def load_drawing(path: Path, view: View) -> Bool[np.ndarray, "h w 3"]:
    """Which channels are bright in a picture drawn over a photo, in the pixels of its `view`."""
    assert view.shot is not None
    overlay, photo = _open_overlay(path, view.shot), _open_photo(view.shot)
    drawing = np.uint8(255) * masks.painted_channels(overlay, path, photo)
    lens = view.shot.lens.resized(*drawing.shape[1::-1])
    if lens.is_pinhole:
        return resize(drawing, view.camera.width, view.camera.height) > 127
    layers, inside = _undistort(drawing, lens, view.camera, view.face)
    return (layers > 127) & inside[..., None]


def _face_pose(face: str) -> Pose:
    right, forward = _FACES[face]
    pose = np.eye(4)
    pose[:3, :3] = right, np.cross(forward, right), forward
    return pose


def _undistort(
    layers: UInt8[np.ndarray, "h w c"], lens: Lens, camera: Pinhole, face: str
) -> tuple[np.ndarray, Mask]:
    """What `camera` sees of a picture taken through `lens`, and where that lies in the picture."""
    if lens.is_pinhole:
        return layers, np.ones(layers.shape[:2], bool)
    pixels = lens.project(camera.replace(pose=_face_pose(face)).rays()[1])
    panorama = lens.model == "equirectangular"
    inside = np.ones(pixels.shape[:2], bool)
    if not panorama:
        inside &= ((pixels >= 0) & (pixels <= (lens.width, lens.height))).all(axis=-1)
        # Far from the middle, a distortion polynomial folds back into the picture.
        inside &= (np.gradient(pixels[..., 0], axis=1) > 0) & (
            np.gradient(pixels[..., 1], axis=0) > 0
        )
    return sample_bilinear(layers, pixels, wrap=panorama).round().astype(np.uint8), inside


def _same_shape(a: tuple[int, int], b: tuple[int, int]) -> bool:
    """Whether one size is the other scaled, give or take a pixel's rounding."""
    return abs(np.log(a[0] * b[1] / (a[1] * b[0]))) < 0.005 + 1 / min(*a, *b)


def _open_photo(shot: Shot) -> Image.Image:
    """Calibration is of the stored pixels, as in COLMAP, unless only the upright photo fits."""
    image, size = open_photo(shot.photo, upright=False), (shot.lens.width, shot.lens.height)
    if min(image.size) < SMALLEST_SIDE:
        raise InputError(
            f"{shot.photo}: is under {SMALLEST_SIDE} pixels a side; use a larger photo"
        )
    if not shot.lens.width or _same_shape(image.size, size):
        return image
    if _same_shape((upright := ImageOps.exif_transpose(image)).size, size):
        return upright
    cause = (
        "turned" if _same_shape(image.size[::-1], size) else "cropped, or be from another camera"
    )
    raise InputError(
        f"{shot.photo}: is {image.width} x {image.height} but its intrinsics are for {size[0]} x "
        f"{size[1]}; it may have been {cause}, so give the photos that were calibrated"
    )


def _open_overlay(path: Path, shot: Shot) -> Image.Image:
    """A mask or drawing, turned and scaled to lie over the photo."""
    image, photo = open_image(path, upright=False), _open_photo(shot)
    # Paint programs show a photo upright, and so save what was drawn over it upright.
    turn = {6: Image.Transpose.ROTATE_90, 8: Image.Transpose.ROTATE_270}
    orientation = photo.getexif().get(ExifTags.Base.Orientation)
    if orientation in turn and not _same_shape(image.size, photo.size):
        image = image.transpose(turn[orientation])
    if not _same_shape(image.size, photo.size):
        raise InputError(
            f"{path}: is {image.width} x {image.height} but {shot.photo.name} is {photo.width} x "
            f"{photo.height}; draw it at the photo's size"
        )
    return image.resize(photo.size, Image.Resampling.NEAREST)
