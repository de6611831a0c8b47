import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracfem as ff
from fracfem import gronwall


@given(st.integers(0, 10**6), st.floats(0.05, 1), st.none() | st.floats(-0.5, 0.9))
def test_recombination_keeps_the_derivative(random_grid, seed, alpha, eta):
    rng = np.random.default_rng(seed)
    A, v = ff.kernels("bdf2", alpha, random_grid(rng, 9)), rng.standard_normal(10)
    new = gronwall.recombine(A, eta)
    combined = v - new.eta * np.append(0, v[:-1])
    assert new.A @ np.diff(combined) + new.start * v[0] == pytest.approx(A @ np.diff(v))


@given(st.floats(0.01, 0.99), st.integers(3, 60))
def test_on_uniform_grids_the_recombined_kernels_meet_a1_and_a2(alpha, steps):
    t = np.linspace(0, 1, steps + 1)
    new = gronwall.recombine(ff.kernels("bdf2", alpha, t))
    found = gronwall.assumptions(new.A, alpha, t)
    assert 0 < new.eta < 2 / 3
    assert found.a1 and found.pi_a == pytest.approx(1)  # the first step is L1's


def test_eta_of_the_classical_bdf2():
    assert gronwall.recombine(ff.kernels("bdf2", 1, np.arange(5))).eta == pytest.approx(2 / 3)


def test_the_example_map():
    script = Path(__file__).parents[2] / "examples" / "bdf2_recombination_map.py"
    example = runpy.run_path(str(script))
    assert example["verdict"](0.5, example["geometric"](1.0)) == (pytest.approx(1), True)
    assert np.isnan(example["verdict"](0.5, example["geometric"](0.25))[0])
