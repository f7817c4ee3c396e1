"""Spreads views over the local devices.

All views stay in host memory, and a device holds one view with its neighbours at a time. So device
memory and compiled programs do not depend on the number of views.
"""

import contextlib
import ctypes
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from urbanjax.threads import T, U, each


def in_threads(
    work: Callable[[T], U], items: Sequence[T], label: str = "Comparing", most: int = 8
) -> list[U]:
    """`threads.each`, as a list."""
    return list(each(work, items, label, most))


def release_memory() -> None:
    """Hands freed memory back. glibc keeps each thread's apart, so the stages' would add up."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


@functools.cache
def quick_compiling() -> dict[str, bool]:
    """XLA's older CPU emitters compile our programs in half the time, and they run as fast."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # An XLA without the option.
        return {}
    return options


def on_each_device(function: Callable, arrays: int) -> Callable:
    """`jax.pmap` with `quick_compiling`. All arguments after so many `arrays` are static."""

    @functools.cache
    def program(*static: Any) -> Callable:
        def one(*inputs: Any) -> Any:
            results = function(*jax.tree.map(operator.itemgetter(0), inputs), *static)
            return jax.tree.map(operator.itemgetter(None), results)

        mesh, views = Mesh(np.array(jax.local_devices()), "views"), PartitionSpec("views")
        return jax.jit(
            jax.shard_map(one, mesh=mesh, in_specs=views, out_specs=views, check_vma=False),
            in_shardings=NamedSharding(mesh, views),
            compiler_options=quick_compiling(),
        )

    return lambda *inputs: program(*inputs[arrays:])(*inputs[:arrays])


def map_views(
    pmapped: Callable, arguments: Callable[[int], tuple], indices: Sequence[int], *static: Any
) -> Iterator[tuple[int, Any]]:
    """Yields each index with `pmapped(*arguments(index), *static)` as NumPy arrays."""
    devices = jax.local_device_count()

    def launch(batch: Sequence[int]) -> Any:
        inputs = [arguments(index) for index in batch]
        inputs += inputs[:1] * (devices - len(batch))
        return pmapped(*jax.tree.map(lambda *leaves: np.stack(leaves), *inputs), *static)

    def collect(batch: Sequence[int], results: Any) -> Iterator[tuple[int, Any]]:
        results = jax.device_get(results)
        for slot, index in enumerate(batch):
            yield index, jax.tree.map(operator.itemgetter(slot), results)

    # The host prepares one batch while the devices work on the one before.
    running: list[tuple[Sequence[int], Any]] = []
    for start in range(0, len(indices), devices):
        batch = indices[start : start + devices]
        running.append((batch, launch(batch)))
        if len(running) > 1:
            yield from collect(*running.pop(0))
    for remaining in running:
        yield from collect(*remaining)
