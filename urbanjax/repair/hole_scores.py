"""Scores of a mender: square holes in labelled facades, beside the patches that it starts from."""

from collections.abc import Iterable, Iterator

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from urbanjax.io.buckets import local_folder
from urbanjax.pretrained import MenderModel
from urbanjax.pretrained.sean_model import Picture
from urbanjax.progress import track
from urbanjax.recipes.base import EvaluationOptions, Scores
from urbanjax.repair.evaluation import SIDE, Case, compare, load_cases
from urbanjax.repair.facade import repair_facade
from urbanjax.solvers.filling.holes import Box, Mask
from urbanjax.training.evaluation import picture_count, training_source
from urbanjax.urban.labels import CMP, Labels

_MOST, _MARGIN = 200, 32


def with_holes(
    cases: Iterable[Case], side: int = 64
) -> Iterator[tuple[Picture, Labels, Mask, PRNGKeyArray, Box]]:
    """Each photo and its labels with a square wiped, then that hole, a key, and the hole's box."""
    for i, (image, labels) in enumerate(cases):
        top, left = np.random.default_rng(i).integers(_MARGIN, SIDE - _MARGIN - side, 2)
        box, hole = np.s_[top : top + side, left : left + side], np.zeros(labels.shape, bool)
        hole[box] = True
        yield image * ~hole[..., None], labels * ~hole, hole, jax.random.key(i), box


def of_mender(model: MenderModel, options: EvaluationOptions) -> Scores:
    """LPIPS, PSNR and SSIM in holes of 64 pixels, on `options.facades` or the validation part."""
    source = options.facades or training_source(model, "facades", local_folder)
    cases = load_cases(source, CMP, not options.facades, picture_count(model, options, _MOST))
    photos, mended, patched = [], [], []
    for (photo, _), case in zip(track(cases, "Scoring"), with_holes(cases), strict=True):
        photos.append(photo[box := case[4]])
        mended.append(repair_facade(*case[:4], mender=model)[box])
        patched.append(repair_facade(*case[:4], method="patches")[box])
    alone = {f"{name}_patches": value for name, value in compare(patched, photos).items()}
    about = {"facades": len(cases), "part": "all" if options.facades else "validation"}
    return compare(mended, photos) | alone | about | {"reference": source}
