"""Street panoramas with a kind for each pixel, as the two shipped labellers find them."""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.data.paintings.street_fronts import rectified
from urbanjax.data.pictures import check_panorama, last_tenth
from urbanjax.data.records import Example, Records
from urbanjax.data.scenes import procedural_scene, scene_seed
from urbanjax.data.scenes_in_photos import panorama_scene, sky_file, without_sky_files
from urbanjax.data.shards import Shard, in_shards
from urbanjax.data.splits import by_split
from urbanjax.geometry.render import SKY, render
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import read_bytes
from urbanjax.io.images import list_images, load_image, resize
from urbanjax.pretrained import LabellerModel, load_model
from urbanjax.progress import log, track
from urbanjax.urban.elements import Mask, pane_grid
from urbanjax.urban.labels import CMP, SCENE, Labels
from urbanjax.views.conditioning import Picture
from urbanjax.views.hints import Hints
from urbanjax.views.street_drawings import SHOWN, render_flat
from urbanjax.views.surfaces import KIND_OF, KINDS, Surfaces

RIG = len(KINDS)  # The kind of what bears the camera, which no network may learn.
_FROM_SCENE = np.array(
    [KINDS.index(n.replace("building", "wall")) for n in SCENE.names[:-1]] + [RIG]
)
_WALL, _WINDOW = KINDS.index("wall"), KINDS.index("window")
_WARMTH = np.array([1.05, 1.0, 0.93])  # White paint and stone are a little yellow.
_OPENINGS = [CMP.names.index(name) for name in ("window", "door", "shop")]


class UrbanjaxStreetPhotos(Records):
    """The upper `SHOWN` of each panorama in a folder, `width` pixels around."""

    def __init__(self, folder: Path, width: int) -> None:
        self._splits, self._width = by_split(folder, without_sky_files(list_images(folder))), width
        files = [file for path in self._splits.used for file in (path, sky_file(path)) if file]
        digests = [hashlib.sha1(read_bytes(file)).hexdigest() for file in track(files, "Reading")]
        super().__init__([digests, width, *self._splits.identity()])

    def features(self) -> dict[str, Any]:
        return {"photo": ((None, None, 3), np.uint8), "kinds": ((None, None), np.uint8)}

    def shards(self, split: str) -> list[Shard]:
        load = functools.partial(self._load, width=self._width)
        return in_shards(load, self._splits.part(split, last_tenth))

    @staticmethod
    def _load(path: Path, width: int) -> Iterator[Example]:
        photo, kinds = _scene(path, width)
        kinds[(kinds == _WALL) & _openings(photo)] = _WINDOW
        yield {"photo": photo, "kinds": kinds}


class UrbanjaxStreetFronts(UrbanjaxStreetPhotos):
    """The walls in those panoramas, square on. The facade labeller knows them best that way."""

    @staticmethod
    def _load(path: Path, width: int) -> Iterator[Example]:
        for photo, kinds in rectified(*_scene(path, width)):
            large = resize(photo, 2 * photo.shape[1], 2 * len(photo))
            chance = (_opening_chance(photo) + _opening_chance(large)[::2, ::2]) / 2
            kinds[(kinds == _WALL) & _squared(chance > 0.42)] = _WINDOW
            yield {"photo": photo, "kinds": kinds}


@functools.lru_cache(4)
def open_street_photos(
    source: str, width: int, split: str, fronts: bool = False
) -> Sequence[Example]:
    """`source` is `synthetic`, or folders between commas. `fronts` gives their walls instead."""
    if source == "synthetic" and fronts:
        walls = (rectified(**example) for example in open_street_photos(source, width, split))
        return [{"photo": photo, "kinds": kinds} for found in walls for photo, kinds in found]
    if source == "synthetic":
        log.info("Panoramas for %s: synthetic, rendered from a procedural city", split)
        return list(_rendered(width, split))
    found: list[Example] = []
    records = UrbanjaxStreetFronts if fronts else UrbanjaxStreetPhotos
    for name in [source] if Path(source).exists() else source.split(","):
        make = functools.partial(lambda own: records(local_folder(own), width), name)
        found += records.open_named(split, [name], width, make)
    return found


def levelled(photo: Picture, kinds: Labels, white: float) -> Picture:
    """Exposed and balanced so that the palest tenth of the houses comes near the level `white`.

    A camera exposes for the sky, which leaves plaster grey, and tints whatever is in shade.
    """
    built = photo[(kinds == _WALL) | (kinds == _WINDOW)].astype(np.float32)
    if not len(built):
        return photo
    tone = built.min(axis=1)
    pale = built[tone >= np.percentile(tone, 90)].mean(axis=0) + 1
    gains = (white / pale.mean()).clip(0.9, 2.2) * (_WARMTH * pale.mean() / pale) ** 0.7
    return (photo * gains).clip(0, 255).astype(np.uint8)


def _scene(path: Path, width: int) -> tuple[Picture, Labels]:
    check_panorama(photo := load_image(path), path)
    photo = resize(photo, width, width // 2)
    rows = round(SHOWN * len(photo))
    return photo[:rows], _FROM_SCENE[panorama_scene(photo, sky_file(path))[:rows]].astype(np.uint8)


def _openings(photo: Picture) -> Labels:
    """Distant houses lie near the horizon and are small, so that band is also seen enlarged."""
    chance, width = _opening_chance(photo), photo.shape[1]
    band = np.s_[width * 5 // 32 : width * 9 // 32]
    large = _opening_chance(resize(photo[band], 2 * width, 2 * len(photo[band])))[::2, ::2]
    chance[band] = np.maximum(chance[band], 0.8 * large)
    return ndimage.binary_opening(chance > 0.45, np.ones((2, 2)))


def _opening_chance(photo: Picture) -> Float[np.ndarray, "h w"]:
    return _facade_labeller().chances(photo)[..., _OPENINGS].sum(axis=-1)


def _squared(openings: Mask) -> Mask:
    """Whatever is nearly a rectangle becomes one, as a model's windows are."""
    openings = ndimage.binary_opening(openings, np.ones((3, 3)))
    parts, _ = ndimage.label(openings)
    for number, at in enumerate(ndimage.find_objects(parts), 1):
        if (own := parts[at] == number).mean() > 0.65:
            openings[at] = openings[at] & ~own | pane_grid(own, 0.4)
    return openings


@functools.cache
def _facade_labeller() -> LabellerModel:
    return load_model("facade_labeller", LabellerModel)


def _rendered(width: int, split: str) -> Iterator[Example]:
    caster, cameras = procedural_scene(scene_seed(split, 502), 2, width)
    surfaces = Surfaces(Hints(caster.mesh), caster.mesh.normals)
    for camera in cameras[:: len(cameras) // 3][:3]:
        kinds = KIND_OF[render_flat(caster, camera, surfaces)[0].surface]
        kinds[kinds == KINDS.index("roof")] = _WALL
        photo = render(caster, camera, lit=True, background=SKY)[: len(kinds)]
        yield {"photo": photo, "kinds": kinds.astype(np.uint8)}
