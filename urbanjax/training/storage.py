"""Work folders on a disc or in a bucket: any path that etils takes."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

from etils import epath

from urbanjax.errors import InputError
from urbanjax.io import files, text
from urbanjax.io.files import PathLike


def is_remote(name: PathLike) -> bool:
    return "://" in os.fspath(name)


def path(name: PathLike) -> epath.Path:
    return epath.Path(name)


def absolute(name: PathLike) -> epath.Path:
    return path(name if is_remote(name) else Path(name).absolute())


def check_writable(name: PathLike) -> None:
    """Fails now, and not after long work, if the file's folder cannot be used."""
    if not is_remote(name):
        return files.check_writable(name)
    scheme = os.fspath(name).partition("://")[0]
    try:
        path(name).exists()
    except ImportError:
        needed = "the `gcs` extra" if scheme == "gs" else "fsspec's package for it"
        raise InputError(f"{name}: {scheme}:// cannot be opened; install {needed}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot be reached ({error}); check the credentials") from None


def read_json(name: PathLike) -> Any:
    return json.loads(path(name).read_text()) if is_remote(name) else text.read_json(name)


def write_bytes(name: PathLike, data: bytes) -> None:
    """Whole or not at all, which a bucket does by itself."""
    if is_remote(name):
        path(name).parent.mkdir(parents=True, exist_ok=True)
        path(name).write_bytes(data)
    else:
        files.write_bytes(name, data)


def write_json(name: PathLike, value: Any) -> None:
    write_bytes(name, (json.dumps(value, indent=2, ensure_ascii=False) + "\n").encode())


class Mirror:
    """`local` is the folder itself, or for a bucket, where nothing can be appended, a stand-in.

    The stand-in starts with the files in `needed`, and `push` uploads what has changed.
    """

    def __init__(self, folder: PathLike, *needed: str) -> None:
        self._remote = path(folder)
        self._scratch = tempfile.TemporaryDirectory() if is_remote(folder) else None
        self.local = Path(self._scratch.name if self._scratch else folder)
        self._pushed: dict[Path, tuple[int, int]] = {}
        for name in needed if self._scratch else ():
            if (self._remote / name).exists():
                (self.local / name).write_bytes((self._remote / name).read_bytes())

    def push(self) -> None:
        for file in filter(Path.is_file, self.local.rglob("*")) if self._scratch else ():
            version = file.stat().st_mtime_ns, file.stat().st_size
            if self._pushed.get(file) != version:
                write_bytes(self._remote / file.relative_to(self.local), file.read_bytes())
                self._pushed[file] = version

    def close(self) -> None:
        self.push()
        if self._scratch:
            self._scratch.cleanup()
