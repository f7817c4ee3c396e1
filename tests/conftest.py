import os
from pathlib import Path

import pytest

from tests.weights_folder import fill

SHARED = Path(__file__).parents[2] / "shared"

# Compiling is most of the suite's time. Workers, subprocesses and later runs share what is done.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
# On some processors XLA logs a notice for each program that it loads from there.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")


@pytest.fixture(scope="session")
def shared():
    """Finds real data or reference answers beside the checkout, or skips the test."""

    def find(relative):
        if not (SHARED / relative).exists():
            pytest.skip(f"needs ../shared/{relative}")
        return SHARED / relative

    return find


@pytest.fixture(scope="session", autouse=True)
def private_data_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TFDS_DATA_DIR", str(tmp_path_factory.mktemp("tfds")))
        yield


@pytest.fixture(scope="session", autouse=True)
def weights_folder(tmp_path_factory):
    """VGG-16, AlexNet and the LPIPS heads, so that no test asks their publishers."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("URBANJAX_WEIGHTS", str(fill(tmp_path_factory.mktemp("weights"))))
        yield
