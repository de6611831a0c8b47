import numpy as np
import pytest


@pytest.fixture(scope="session")
def random_grid():
    """Levels up to `end` on which no step is more than `rho` times the next."""

    def make(rng, steps, rho=1.75, end=1.0):
        tau = np.exp(np.cumsum(rng.uniform(-np.log(rho), 0.8 + np.log(rho) / 2, steps)) / 1.001)
        return end * np.append(0, np.cumsum(tau)) / tau.sum()

    return make
