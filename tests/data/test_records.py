import numpy as np

from urbanjax.data.records import Records


class Counts(Records):
    def __init__(self, identity):
        self.built = []
        super().__init__(identity)

    def features(self):
        return {"count": ((1,), np.int32)}

    def examples(self, split):
        self.built.append(split)
        return ({"count": np.array([i], np.int32)} for i in range(3))


def test_hosts_that_start_on_an_empty_cache_share_the_first_one_s_records():
    first, second = Counts("two hosts"), Counts("two hosts")
    ours, theirs = ([int(x["count"][0]) for x in host.open("train")] for host in (first, second))
    assert ours == theirs and sorted(ours) == [0, 1, 2]
    assert (first.built, second.built) == (["train", "validation"], [])
