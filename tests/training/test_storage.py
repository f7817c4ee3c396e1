import json

import numpy as np
import pytest
from clu.metrics import Average
from etils.epath import backend
from fsspec.implementations.memory import MemoryFileSystem

from urbanjax.training import runs, storage
from urbanjax.training.configs import load_config
from urbanjax.training.logs import Logs

RUN = "gs://bucket/run"


@pytest.fixture
def bucket(monkeypatch):
    """Serves gs:// from memory."""
    files = MemoryFileSystem()
    monkeypatch.setattr(MemoryFileSystem, "store", {})
    monkeypatch.setenv("EPATH_USE_TF", "0")
    monkeypatch.setattr(backend.fsspec_backend, "fs", lambda path: files)
    monkeypatch.setattr(
        MemoryFileSystem,
        "_strip_protocol",
        classmethod(lambda cls, path: "/" + str(path).removeprefix("gs://").strip("/")),
    )
    return files


def test_config_and_logs_go_to_a_bucket_and_resume_from_it(bucket, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs.write_config(RUN, load_config("put:tiny"))
    assert runs.read_config(RUN)["recipe"] == "put"
    for first, steps in ((0, (1, 2, 3)), (2, (3, 4))):
        logs = Logs(RUN, first, 4)
        for step in steps:
            logs.add({"a/loss": Average.from_model_output(np.float32(first))})
            logs.write(step)
        logs.close()
    lines = map(json.loads, bucket.cat(f"{RUN}/metrics.jsonl").splitlines())
    assert [(line["step"], line["a/loss"]) for line in lines] == [(1, 0), (2, 0), (3, 2), (4, 2)]
    assert str(storage.absolute(RUN)) == RUN and not list(tmp_path.iterdir())
