"""Street panoramas with a kind for each pixel, as the two shipped labellers find them."""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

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
from urbanjax.urban.labels import CMP, SCENE, Labels
from urbanjax.views.conditioning import Picture
from urbanjax.views.hints import Hints
from urbanjax.views.street_drawings import SHOWN, render_flat
from urbanjax.views.surfaces import KIND_OF, KINDS, Surfaces

RIG = len(KINDS)  # The kind of what bears the camera, which no network may learn.
_FROM_SCENE = np.array(
    [KINDS.index(n.replace("building", "wall")) for n in SCENE.names[:-1]] + [RIG]
)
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
        load = functools.partial(_labelled, width=self._width)
        return in_shards(load, self._splits.part(split, last_tenth))


@functools.lru_cache(2)
def open_street_photos(source: str, width: int, split: str) -> Sequence[Example]:
    """`source` is `synthetic`, or folders between commas."""
    if source == "synthetic":
        log.info("Panoramas for %s: synthetic, rendered from a procedural city", split)
        return list(_rendered(width, split))
    found: list[Example] = []
    for name in [source] if Path(source).exists() else source.split(","):
        make = functools.partial(lambda own: UrbanjaxStreetPhotos(local_folder(own), width), name)
        found += UrbanjaxStreetPhotos.open_named(split, [name], width, make)
    return found


def _labelled(path: Path, width: int) -> Iterator[Example]:
    check_panorama(photo := load_image(path), path)
    photo = resize(photo, width, width // 2)
    rows = round(SHOWN * len(photo))
    photo, kinds = photo[:rows], _FROM_SCENE[panorama_scene(photo, sky_file(path))[:rows]]
    kinds[(kinds == KINDS.index("wall")) & _openings(photo)] = KINDS.index("window")
    yield {"photo": photo, "kinds": kinds.astype(np.uint8)}


def _openings(photo: Picture) -> Labels:
    """Distant houses lie near the horizon and are small, so that band is also seen enlarged."""
    model, width = _facade_labeller(), photo.shape[1]
    chance = model.chances(photo)[..., _OPENINGS].sum(axis=-1)
    band = np.s_[width * 5 // 32 : width * 9 // 32]
    large = model.chances(resize(photo[band], 2 * width, 2 * len(photo[band])))[::2, ::2]
    chance[band] = np.maximum(chance[band], 0.8 * large[..., _OPENINGS].sum(axis=-1))
    return ndimage.binary_opening(chance > 0.45, np.ones((2, 2)))


@functools.cache
def _facade_labeller() -> LabellerModel:
    return load_model("facade_labeller", LabellerModel)


def _rendered(width: int, split: str) -> Iterator[Example]:
    caster, cameras = procedural_scene(scene_seed(split, 502), 2, width)
    surfaces = Surfaces(Hints(caster.mesh), caster.mesh.normals)
    for camera in cameras[:: len(cameras) // 3][:3]:
        kinds = KIND_OF[render_flat(caster, camera, surfaces)[0].surface]
        kinds[kinds == KINDS.index("roof")] = KINDS.index("wall")
        photo = render(caster, camera, lit=True, background=SKY)[: len(kinds)]
        yield {"photo": photo, "kinds": kinds.astype(np.uint8)}
