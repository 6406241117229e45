import os
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers
from threadpoolctl import threadpool_limits

import kernels_offline
from tests.nats_servers import nats_servers, urls

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")
# Hypothesis mixes in constants from whatever source has been imported, which varies with the order of tests.
providers._get_local_constants = lambda: providers._local_constants

# The tests run in parallel processes, which more BLAS threads would only slow down.
threadpool_limits(1)
os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference models and recordings, which is not part of the project."""
    if not (SHARED / "recordings").is_dir():
        pytest.skip("the reference folder ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def benchmark_model():
    return kernels_offline.load_model("benchmark")


@pytest.fixture(scope="session")
def benchmark_kernels(benchmark_model):
    return kernels_offline.design(benchmark_model)


@pytest.fixture
def nats(tmp_path):
    """The URL of one NATS server, whose payload limit is low so that much is cut into pieces."""
    with nats_servers(tmp_path / "nats", extra="max_payload: 64KB") as servers:
        yield urls(servers)
