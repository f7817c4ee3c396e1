"""Data sets that are built once from their options, and kept as TFDS array records.

They live in `urbanjax/` under `$TFDS_DATA_DIR`, by default `~/tensorflow_datasets`.
"""

import contextlib
import contextvars
import fcntl
import hashlib
import io
import itertools
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from urbanjax.errors import InputError

Example = dict[str, np.ndarray]
_GLIMPSE = contextvars.ContextVar("glimpse", default=0)


@contextlib.contextmanager
def glimpse(count: int) -> Iterator[None]:
    """Within this, a split is only its first `count` examples, and nothing is stored."""
    token = _GLIMPSE.set(count)
    try:
        yield
    finally:
        _GLIMPSE.reset(token)


class Records(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """A builder with `train` and `validation` splits, cached under a hash of `identity`.

    Subclasses give `features` and `examples`, and raise `VERSION` when their output changes.
    """

    VERSION = tfds.core.Version("1.0.0")

    def __init__(self, identity: Any) -> None:
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        root = Path(os.environ.get("TFDS_DATA_DIR", "~/tensorflow_datasets")).expanduser()
        self._folder = root / "urbanjax" / digest[:16]
        super().__init__(data_dir=self._folder, file_format="array_record")

    def features(self) -> dict[str, tuple[tuple[int | None, ...], type]]:
        """Shape and dtype by name."""
        raise NotImplementedError

    def examples(self, split: str) -> Iterator[Example]:
        raise NotImplementedError

    def open(self, split: str) -> Sequence[Example]:
        """Random access to a split, which is built first if need be."""
        if count := _GLIMPSE.get():
            return list(itertools.islice(self.examples(split), count))
        tfds.disable_progress_bar()  # The examples show their own.
        try:
            with self._one_builder(), contextlib.redirect_stdout(io.StringIO()):
                self.download_and_prepare()
        except RuntimeError as error:  # TFDS wraps what a generator raises.
            if isinstance(error.__cause__, InputError):
                raise error.__cause__ from None
            raise
        if not self.info.splits:  # Another process built them, and TFDS looks only once.
            self.info.read_from_directory(self.data_dir)
        return self.as_data_source(split)

    @contextlib.contextmanager
    def _one_builder(self) -> Iterator[None]:
        """Hosts and trials that share the cache wait here for the first of them."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):  # A cache may be read-only, or have no locks.
                self._folder.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((self._folder / "lock").open("w")), fcntl.LOCK_EX)
            yield

    def _info(self) -> tfds.core.DatasetInfo:
        tensors = {
            name: tfds.features.Tensor(shape=shape, dtype=dtype, encoding="zlib")
            for name, (shape, dtype) in self.features().items()
        }
        return tfds.core.DatasetInfo(builder=self, features=tfds.features.FeaturesDict(tensors))

    def _split_generators(self, dl_manager: Any) -> dict[str, Any]:
        return {split: self._generate_examples(split) for split in ("train", "validation")}

    def _generate_examples(self, split: str) -> Iterator[tuple[int, Example]]:  # type: ignore[override]
        return enumerate(self.examples(split))
