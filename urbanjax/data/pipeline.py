"""Grain pipelines in which example n depends on the seed and on n alone."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import grain
import numpy as np

from urbanjax.data.records import Example

Augment = Callable[[Any, np.random.Generator], Example]


def unpaired(seed: int, *domains: tuple[grain.MapDataset, Augment]) -> grain.MapDataset:
    """Endless examples that join one from each domain, shuffled and augmented apart."""
    seeds = np.random.SeedSequence(seed).generate_state(len(domains)).tolist()
    streams = [
        source.seed(domain_seed).shuffle().repeat().random_map(augment)
        for (source, augment), domain_seed in zip(domains, seeds, strict=True)
    ]
    return grain.MapDataset.range(sys.maxsize // 2).map(
        lambda n: {name: value for stream in streams for name, value in stream[n].items()}
    )


def batches(
    examples: grain.MapDataset, batch_size: int, first_step: int, host: tuple[int, int] = (0, 1)
) -> Iterator[Example]:
    """Batches from `first_step` on, prepared ahead in threads. Resuming needs no other state.

    `host` is this host's number and their count. Each prepares only its own part of a batch.
    """
    index, count = host
    parts = examples.batch(batch_size // count, drop_remainder=True)
    remaining, threads = parts[first_step * count + index :: count], min(2 * batch_size, 16)
    options = grain.ReadOptions(num_threads=threads, prefetch_buffer_size=threads)
    return iter(remaining.to_iter_dataset(options))
