"""The one place that loads other people's networks: from the user's folder, or by download."""

import functools
import os
import re
from pathlib import Path
from typing import Any

import huggingface_hub
import huggingface_hub.constants
import jax
import numpy as np
import safetensors.numpy

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, staged
from urbanjax.io.torch_files import load_state_dict
from urbanjax.nets.frozen import BACKBONES, Backbone, resnet, vit
from urbanjax.nets.frozen.layers import Tensors, numbered_layers
from urbanjax.pretrained import downloads
from urbanjax.pretrained.sources import SOURCES

FOLDER_VARIABLE = "URBANJAX_WEIGHTS"
_used: dict[str, str] = {}


class MissingWeights(InputError):
    """A network is in no folder or cache, and cannot be downloaded."""


def load_backbone(name: str, folder: PathLike | None = None) -> Backbone:
    """An ImageNet network for losses and critics.

    Args:
        name: resnet18, resnet50, vgg16, vgg19 or alexnet.
        folder: As for `find_weights`.
    """
    if name not in BACKBONES:
        raise InputError(f"{name!r} is no network for a loss; give {', '.join(BACKBONES)}")
    return _backbone(name, find_weights(name, folder))


def load_vit(dtype: Any = np.float32, folder: PathLike | None = None) -> dict[str, Any]:
    """The weights that `nets.frozen.vit` takes, with its large kernels as `dtype`."""
    return _vit(find_weights("vit_small", folder), dtype)


def load_lpips_heads(name: str, folder: PathLike | None = None) -> dict[str, Any] | None:
    """LPIPS's learned channel weights for the backbone `name`, or None if it has none."""
    if f"lpips_{name}" not in SOURCES:
        return None
    return _heads(f"lpips_{name}", find_weights(f"lpips_{name}", folder))


def load_weights(name: str, folder: PathLike | None = None) -> Tensors:
    """The float32 tensors of one of `SOURCES`, under their publisher's names."""
    return read_weights(name, find_weights(name, folder))


def find_weights(name: str, folder: PathLike | None = None) -> Path:
    """The file of one of `SOURCES`, downloaded if need be.

    `folder`, by default the one that URBANJAX_WEIGHTS names, comes first. It may hold
    NAME.safetensors, or the publisher's file under its own name.

    Raises:
        MissingWeights: If the file cannot be had.
    """
    if name not in SOURCES:
        raise InputError(f"{name!r} is no pretrained network; give {', '.join(SOURCES)}")
    if folder := folder or os.getenv(FOLDER_VARIABLE):
        folder = Path(folder).expanduser()
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder; name a folder of pretrained weights")
        for path in (folder / f"{name}.safetensors", folder / SOURCES[name].file):
            if path.is_file():
                return path
    try:
        return _download(name)
    except downloads.DownloadFailed as cause:
        raise MissingWeights(
            f"{name} ({SOURCES[name].address}): {cause}; try again online, or run "
            f"`urbanjax weights DIR {name}` on a machine that is and set {FOLDER_VARIABLE}=DIR"
        ) from None


def read_weights(name: str, path: Path) -> Tensors:
    """The tensors of the network `name` in a safetensors or PyTorch file, which must hold it."""
    tensors = _tensors(name, path)
    _used[name] = f"{_origin(name, path)}, sha256 {downloads.checksum(path)}"
    return tensors


def save_weights(name: str, folder: PathLike) -> Path:
    """Puts the network `name` into a weights folder, for machines without a connection."""
    path = Path(folder).expanduser() / f"{name}.safetensors"
    tensors = _tensors(name, path if path.is_file() else find_weights(name))
    with staged(path) as scratch:
        scratch.write_bytes(safetensors.numpy.save(tensors))
    return path


def weights_used() -> dict[str, str]:
    """The origin and checksum of each network that this process has read."""
    return dict(_used)


@functools.cache
def _backbone(name: str, path: Path) -> Backbone:
    convert = resnet.convert if name.startswith("resnet") else numbered_layers
    layers = convert(read_weights(name, path))
    # NumPy arrays, because this may first run within a trace.
    return Backbone(name, jax.tree.map(np.ascontiguousarray, layers))


@functools.cache
def _vit(path: Path, dtype: Any) -> dict[str, Any]:
    return vit.convert(read_weights("vit_small", path), dtype)


@functools.cache
def _heads(name: str, path: Path) -> dict[str, Any]:
    tensors = read_weights(name, path)
    kernels = (tensors[f"lin{stage}.model.1.weight"].transpose(2, 3, 1, 0) for stage in range(5))
    return {f"NetLinLayer_{i}": {"Conv_0": {"kernel": kernel}} for i, kernel in enumerate(kernels)}


@functools.cache
def _download(name: str) -> Path:
    source = SOURCES[name]
    if source.revision:
        return downloads.from_hub(source.address, source.revision, source.sha256)
    # Only the tensors in use are kept: nine tenths of VGG's file are its classifier.
    path = _cache() / f"{name}-{source.sha256[:8]}.safetensors"
    try:
        _tensors(name, path)
    except InputError:
        with staged(path) as scratch:
            downloads.from_publisher(source.address, source.sha256, scratch)
            scratch.write_bytes(safetensors.numpy.save(_select(name, load_state_dict(scratch))))
    return path


def _cache() -> Path:
    return Path(huggingface_hub.constants.HF_ASSETS_CACHE) / "urbanjax"


def _origin(name: str, path: Path) -> str:
    caches = (_cache(), Path(huggingface_hub.constants.HF_HUB_CACHE))
    return SOURCES[name].address if any(map(path.is_relative_to, caches)) else path.name


def _tensors(name: str, path: Path) -> dict[str, np.ndarray]:
    is_safetensors = path.suffix == ".safetensors"
    try:
        found = safetensors.numpy.load_file(path) if is_safetensors else load_state_dict(path)
    except (OSError, TypeError, safetensors.SafetensorError):
        raise InputError(f"{path}: is cut short or no safetensors file; copy it again") from None
    tensors = _select(name, found)
    if sum(tensor.size for tensor in tensors.values()) != SOURCES[name].values:
        raise InputError(
            f"{path}: holds another network than {name}; "
            f"replace it with the weights of {SOURCES[name].address}"
        )
    return tensors


def _select(name: str, tensors: Tensors) -> dict[str, np.ndarray]:
    names = filter(re.compile(SOURCES[name].tensors).fullmatch, tensors)
    return {key: np.ascontiguousarray(tensors[key], np.float32) for key in names}
