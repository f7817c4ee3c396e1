"""Data sets of a paper's size."""

import numpy as np
from tensorflow_datasets.core import shuffle

from urbanjax.data.records import Records
from urbanjax.training.configs import load_config
from urbanjax.training.dry_run import abstract_step


class UrbanjaxNumbers(Records):
    def features(self):
        return {"value": ((3,), np.int32)}

    def examples(self, split):
        return ({"value": np.full(3, n, np.int32)} for n in range(200))


def test_a_split_that_is_shuffled_on_disc_is_the_same(monkeypatch):
    in_memory = [example["value"][0] for example in UrbanjaxNumbers("in memory").open("train")]
    monkeypatch.setattr(shuffle, "MAX_MEM_BUFFER_SIZE", 500)
    on_disc = [example["value"][0] for example in UrbanjaxNumbers("on disc").open("train")]
    assert on_disc == in_memory and sorted(on_disc) == list(range(200))


def test_a_dry_run_of_flow_stores_no_tiles(tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path))
    abstract_step(load_config("flow:tiny", {"data.tiles": 10**7}))
    assert not list(tmp_path.rglob("*array_record*"))
