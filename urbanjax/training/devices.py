"""Everything that knows about devices: replication, sharding and averaging."""

import ctypes
import platform
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from urbanjax.errors import InputError

T = TypeVar("T")
_AXIS = "devices"


def describe() -> str:
    kind = jax.devices()[0].device_kind
    return f"{jax.device_count()} x {kind} ({platform.machine()})"


def per_device(batch_size: int) -> int:
    count = jax.device_count()
    if batch_size % count:
        raise InputError(
            f"config.batch_size: {batch_size} does not divide among {count} devices; "
            f"give a multiple of {count}"
        )
    return batch_size // count


def parallel(step: Callable[..., Any]) -> Callable[..., Any]:
    """Maps `step(state, batch, static)` over devices. The state's memory is reused."""
    return jax.pmap(step, _AXIS, donate_argnums=0, static_broadcasted_argnums=2)


def average(tree: T) -> T:
    """The mean over devices, within a `parallel` step."""
    return jax.lax.pmean(tree, _AXIS) if jax.device_count() > 1 else tree


def replicate(tree: T) -> T:
    """A copy on each device, placed exactly as a step's result is, so the step compiles once."""
    count = jax.local_device_count()
    copies = jax.tree.map(lambda x: np.broadcast_to(x, (count, *np.shape(x))), tree)
    return jax.pmap(lambda x: x, _AXIS)(copies)


def shard(batch: T) -> T:
    return jax.tree.map(lambda x: x.reshape(jax.local_device_count(), -1, *x.shape[1:]), batch)


def to_host(tree: T) -> T:
    """A NumPy copy of one replica, which outlives the donation of the original."""
    return jax.tree.map(lambda x: jax.device_get(x.addressable_shards[0].data)[0].copy(), tree)


def reuse_freed_memory() -> None:
    """Makes glibc keep freed memory. Call it before JAX starts its threads.

    XLA:CPU allocates its scratch space anew for each step, and faulting in fresh pages every time
    is a large part of a step. It holds for the whole process, so only programs should call it.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max, arena_max = -1, -4, -8
        # Any finite threshold is under 2 GB, which the scratch space of a `paper` step exceeds.
        for option, value in ((trim_threshold, -1), (mmap_max, 0), (arena_max, 1)):
            ctypes.CDLL(None).mallopt(option, value)
