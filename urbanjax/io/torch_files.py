"""Reads PyTorch state dicts without PyTorch, and without running anything that they name."""

import collections
import io
import pickle
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple

import ml_dtypes
import numpy as np

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, read_bytes

_DTYPES = {
    "FloatStorage": "<f4",
    "DoubleStorage": "<f8",
    "HalfStorage": "<f2",
    "BFloat16Storage": ml_dtypes.bfloat16,
    "LongStorage": "<i8",
    "IntStorage": "<i4",
    "ByteStorage": "u1",
    "BoolStorage": "?",
}
_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C


class _Storage(NamedTuple):
    key: str
    dtype: np.dtype


class _Tensor(NamedTuple):
    storage: _Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _Refused(Exception):
    pass


class _Unpickler(pickle.Unpickler):
    """Knows ordered dicts and inert descriptions of tensors, and nothing else."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, encoding="latin1")
        self.dtypes: dict[str, np.dtype] = {}

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return collections.OrderedDict
        if module == "torch._utils" and name in ("_rebuild_tensor", "_rebuild_tensor_v2"):
            return lambda *args: _Tensor(*args[:4])
        if (module, name) == ("torch._utils", "_rebuild_parameter"):
            return lambda tensor, *_: tensor
        if module == "torch" and name in _DTYPES:
            return name
        raise _Refused(f"{module}.{name}")

    def persistent_load(self, pid: Any) -> _Storage:
        _, kind, key = pid[:3]
        return _Storage(key, self.dtypes.setdefault(key, np.dtype(_DTYPES[kind])))


def load_state_dict(path: PathLike) -> dict[str, np.ndarray]:
    """The tensors of a `torch.save(net.state_dict())` file, in the zip format or the older one."""
    data = read_bytes(path)
    try:
        state, storages = (_read_zip if data.startswith(b"PK") else _read_legacy)(io.BytesIO(data))
        return {
            name: _materialise(tensor, storages[tensor.storage.key])
            for name, tensor in state.get("state_dict", state).items()
            if isinstance(tensor, _Tensor)
        }
    except _Refused as name:
        raise InputError(
            f"{path}: would run {name}, so it was not loaded; save only the network's state_dict()"
        ) from None
    except Exception:  # A damaged pickle can raise anything.
        raise InputError(f"{path}: is cut short or no PyTorch state dict; copy it again") from None


def _read_zip(file: io.BytesIO) -> tuple[Any, Mapping[str, bytes]]:
    with zipfile.ZipFile(file) as archive:
        index = next(name for name in archive.namelist() if name.endswith("data.pkl"))
        unpickler = _Unpickler(io.BytesIO(archive.read(index)))
        state, folder = unpickler.load(), index.removesuffix(".pkl")
        return state, {key: archive.read(f"{folder}/{key}") for key in unpickler.dtypes}


def _read_legacy(file: io.BytesIO) -> tuple[Any, Mapping[str, bytes]]:
    """Before PyTorch 1.6: five pickles, then each storage behind its element count."""
    if _Unpickler(file).load() != _LEGACY_MAGIC:
        raise ValueError
    for _ in ("protocol", "system"):
        _Unpickler(file).load()
    unpickler = _Unpickler(file)
    state, storages = unpickler.load(), {}
    for key in _Unpickler(file).load():
        count = int.from_bytes(file.read(8), "little")
        storages[key] = file.read(count * unpickler.dtypes[key].itemsize)
    return state, storages


def _materialise(tensor: _Tensor, data: bytes) -> np.ndarray:
    dtype = tensor.storage.dtype
    strides = [stride * dtype.itemsize for stride in tensor.strides]
    # Unlike `as_strided`, this constructor checks that the view stays inside the buffer.
    view = np.ndarray(tensor.shape, dtype, data, tensor.offset * dtype.itemsize, strides)
    if view.nbytes > len(data):
        raise ValueError
    return view.copy()
