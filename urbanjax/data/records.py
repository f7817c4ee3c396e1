"""Data sets that are built once from their options, and kept as TFDS array records.

They live in `urbanjax/` under `$TFDS_DATA_DIR`, by default `~/tensorflow_datasets`. If that is a
bucket, each host works on a copy of the data sets that it reads.
"""

import contextlib
import contextvars
import hashlib
import io
import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from urbanjax.data import spill
from urbanjax.data.shards import Shard, built
from urbanjax.errors import InputError
from urbanjax.io import buckets
from urbanjax.io.files import PathLike, write_json
from urbanjax.io.folders import list_files
from urbanjax.io.text import read_json
from urbanjax.progress import log, track

Example = dict[str, np.ndarray]
_GLIMPSE = contextvars.ContextVar("glimpse", default=0)
_WORKERS = contextvars.ContextVar("workers", default=0)
_INFO, _POINTER = "dataset_info.json", "records.json"


def glimpse(count: int) -> contextlib.AbstractContextManager[None]:
    """Within this, a split is only its first `count` examples, and nothing is stored."""
    return _setting(_GLIMPSE, count)


def wanted(count: int) -> int:
    """How many of a split's `count` examples will be asked for."""
    return min(count, _GLIMPSE.get() or count)


def preparing(workers: int) -> contextlib.AbstractContextManager[None]:
    """Within this, data sets are built resumably by so many processes, and filed by name."""
    return _setting(_WORKERS, workers)


class Records(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """A builder with `train` and `validation` splits, cached under a hash of `identity`.

    Subclasses give `features`, and `shards` or `examples`. They raise `VERSION` when their output
    changes.
    """

    VERSION = tfds.core.Version("1.0.0")
    ENCODING = "zlib"

    def __init__(self, identity: Any) -> None:
        self._digest = _hashed(identity)
        place = _place(self._digest)
        self._folder = buckets.cache_folder(place) if buckets.in_bucket(place) else Path(place)
        super().__init__(data_dir=self._folder, file_format="array_record")

    def features(self) -> dict[str, tuple[tuple[int | None, ...], type]]:
        """Shape and dtype by name."""
        raise NotImplementedError

    def shards(self, split: str) -> list[Shard]:
        """The split in parts that can be made apart; none if only `examples` makes it."""
        return []

    def examples(self, split: str) -> Iterator[Example]:
        for shard in track(self.shards(split), f"Preparing {split} data"):
            yield from shard()

    def open(self, split: str) -> Sequence[Example]:
        """Random access to a split, which is built first if need be."""
        if count := _GLIMPSE.get():
            return list(itertools.islice(self.examples(split), count))
        tfds.disable_progress_bar()  # The examples show their own.
        place = _place(self._digest)
        unshared = buckets.in_bucket(place) and not buckets.exists(f"{place}/{self._inner}/{_INFO}")
        if not unshared:
            buckets.local_folder(place)
        try:
            # Hosts and trials that share the cache wait here for the first of them.
            with buckets.locked(self._folder / "lock"), contextlib.redirect_stdout(io.StringIO()):
                with spill.without_tensorflow():
                    self.download_and_prepare()
                shutil.rmtree(self._folder / "shards", ignore_errors=True)
        except RuntimeError as error:  # TFDS wraps what a generator raises.
            if isinstance(error.__cause__, InputError):
                raise error.__cause__ from None
            raise
        if unshared:
            buckets.upload(Path(self.data_dir), f"{place}/{self._inner}", last=_INFO)
        return _Split(self.data_dir, split)

    @classmethod
    def open_named(
        cls, split: str, sources: Sequence[str], options: Any, make: Callable[[], "Records"]
    ) -> Sequence[Example]:
        """`make().open(split)`, unless `urbanjax prepare` has filed that data set by name.

        Then the originals are not read, and need not be here. If they are, and a file's size or
        time differs, the prepared data set is passed over.

        Args:
            split: `train` or `validation`.
            sources: The files and folders that it is made from, as the config names them.
            options: All else that decides its contents, as values that JSON can hold.
            make: Reads the originals, and returns the builder.
        """
        names = [source.rstrip("/") for source in sources]
        place = _place(f"prepared/{_hashed([cls.name, str(cls.VERSION), names, options])}")
        if not _WORKERS.get() and buckets.exists(f"{place}/{_POINTER}"):
            filed = read_json(buckets.local_folder(place) / _POINTER)
            stored = _place(filed["digest"])
            current = _stamp(names) in (None, filed["stamp"])
            if current and buckets.exists(f"{stored}/{filed['inner']}/{_INFO}"):
                log.info("Data for %s: as prepared from %s", split, ", ".join(names) or "no files")
                return _Split(buckets.local_folder(stored) / filed["inner"], split)
        builder = make()
        examples = builder.open(split)
        if _WORKERS.get():
            filed = {"digest": builder._digest, "inner": builder._inner, "stamp": _stamp(names)}
            _file(place, filed)
        return examples

    @property
    def _inner(self) -> str:
        return f"{self.name}/{self.version}"

    def _info(self) -> tfds.core.DatasetInfo:
        tensors = {
            name: tfds.features.Tensor(shape=shape, dtype=dtype, encoding=self.ENCODING)
            for name, (shape, dtype) in self.features().items()
        }
        return tfds.core.DatasetInfo(builder=self, features=tfds.features.FeaturesDict(tensors))

    def _split_generators(self, dl_manager: Any) -> dict[str, Any]:
        return {split: self._generate_examples(split) for split in ("train", "validation")}

    def _generate_examples(self, split: str) -> Iterator[tuple[int, Example]]:  # type: ignore[override]
        if _WORKERS.get() and (shards := self.shards(split)):
            folder = self._folder / "shards" / self._inner / split
            return enumerate(built(shards, folder, _WORKERS.get()))
        return enumerate(self.examples(split))


class _Split(Sequence[Example]):
    """Stored records. Unlike TFDS's own source, it goes to another process without its builder."""

    def __init__(self, folder: PathLike, split: str) -> None:
        self._arguments = folder, split
        self._source = tfds.builder_from_directory(folder).as_data_source(split)

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, index: Any) -> Any:
        return self._source[range(len(self))[index]]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Split, self._arguments


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar[int], value: int) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def _hashed(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _place(name: str) -> str:
    root = os.path.expanduser(os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets")
    if "://" in root and not buckets.in_bucket(root):
        raise InputError(f"TFDS_DATA_DIR: {root} is no folder or bucket; name one, such as gs://B")
    return f"{root.rstrip('/')}/urbanjax/{name}"


def _stamp(sources: Sequence[str]) -> str | None:
    """Of the names, sizes and times of the sources that are on this disc; None if none is."""
    paths = [path for source in sources if (path := Path(source).expanduser()).exists()]
    files = [file for path in paths for file in (list_files(path) if path.is_dir() else [path])]
    found = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return _hashed(found) if found else None


def _file(place: str, filed: dict[str, Any]) -> None:
    if not buckets.in_bucket(place):
        return write_json(Path(place) / _POINTER, filed)
    with tempfile.TemporaryDirectory() as scratch:
        write_json(Path(scratch) / _POINTER, filed)
        buckets.upload(Path(scratch), place)
