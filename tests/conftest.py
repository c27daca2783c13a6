import os
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from lmidsl.solving.backends import registry

os.environ.setdefault("MPLBACKEND", "Agg")
# The workers of pytest-xdist inherit this. They fill the cores, so BLAS's threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def reseeded(request, monkeypatch):
    """Each test gets the same random numbers in every run, whichever tests ran before it.

    That covers its module's own generator, and the entropy of those that are made without a seed.
    """
    monkeypatch.setattr(np.random.bit_generator, "randbits", random.Random(0).getrandbits)
    for value in vars(request.module).values():
        if isinstance(value, np.random.Generator):
            value.bit_generator.state = np.random.default_rng(1).bit_generator.state


@pytest.fixture
def data():
    """Other people's problems, which are not part of this project."""
    if not os.environ.get("LMIDSL_TEST_DATA"):
        pytest.skip("LMIDSL_TEST_DATA is not set")
    return Path(os.environ["LMIDSL_TEST_DATA"])


@pytest.fixture(scope="session")
def need():
    """Skips, with the reason, where a solver cannot be used."""
    reasons = registry.survey()

    def check(name):
        if reasons[name]:
            pytest.skip(f"{name}: {reasons[name]}")
        return name

    return check


@pytest.fixture(params=["arrow", "clarabel", "scs", "copt", "csdp", "mosek"])
def solver(request, need):
    return need(request.param)


@pytest.fixture(params=["arrow", "clarabel", "scs"])
def open_solver(request):
    return request.param
