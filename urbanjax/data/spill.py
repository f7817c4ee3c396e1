"""Lets TFDS shuffle a split of over 1 GB, which it would spill to disc through TensorFlow."""

import contextlib
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from tensorflow_datasets.core import shuffle


class _Bucket(shuffle._Bucket):
    """There are a thousand of these, so none keeps its file open."""

    def add(self, key: Any, data: bytes) -> None:
        Path(self._path).parent.mkdir(parents=True, exist_ok=True)
        with open(self._path, "ab") as file:
            pickle.dump((key, data), file)
        self._length += 1
        self._size += len(data)

    def read_values(self) -> Iterator[tuple[int, bytes]]:
        if self._length:
            with open(self._path, "rb") as file:
                yield from (pickle.load(file) for _ in range(self._length))

    def del_file(self) -> None:
        Path(self._path).unlink(missing_ok=True)


def without_tensorflow() -> contextlib.AbstractContextManager:
    """Within this, TFDS spills to plain files."""
    return mock.patch.object(shuffle, "_Bucket", _Bucket)
