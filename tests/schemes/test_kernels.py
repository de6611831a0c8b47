"""Kernels against their definition: the Caputo derivative of each scheme's interpolant."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracfem as ff
from fracfem.schemes import FastAlikhanov, FastL1

STORED = json.loads((Path(__file__).parent / "kernels.json").read_text())
SCHEMES = ["l1", "alikhanov", "bdf2", "l1-2"]


def stencil(scheme, k, n):
    """The levels through which the interpolant on cell k passes."""
    if (scheme == "l1-2" and k > 1) or (scheme == "bdf2" and k == n > 1):
        return [k - 2, k - 1, k]
    if scheme in ("alikhanov", "bdf2") and k < n:
        return [k - 1, k, k + 1]
    return [k - 1, k]


@mp.workdps(260)
def oracle_row(scheme, alpha, times):
    """Entry j is the derivative of the sequence that steps from 0 to 1 at level j."""
    alpha, t, n = mp.mpf(alpha), [mp.mpf(x) for x in times], len(times) - 1
    theta = alpha / 2 if scheme == "alikhanov" else 0
    now = theta * t[n - 1] + (1 - theta) * t[n]
    row = [mp.mpf(0)] * n
    for k in range(1, n + 1):
        far, near = now - t[k - 1], max(now - t[k], 0)
        i0, i1 = ((far**p - near**p) / p / mp.gamma(1 - alpha) for p in (1 - alpha, 2 - alpha))
        nodes = stencil(scheme, k, n)
        for node in nodes:
            others = [t[m] for m in nodes if m != node]
            slope = i0 if len(others) == 1 else (2 * now - sum(others)) * i0 - 2 * i1
            for j in range(max(nodes[0], 0) + 1, node + 1):
                row[j - 1] += slope / mp.fprod(t[node] - x for x in others)
    return np.array(row, dtype=float)


@pytest.mark.parametrize("case", STORED, ids=lambda c: f"{c['scheme']}-{c['alpha']}")
def test_stored_rows_in_220_digits(case):
    A = ff.kernels(case["scheme"], case["alpha"], case["times"])
    assert not np.triu(A, 1).any()
    for n, row in enumerate(case["rows"], 1):
        np.testing.assert_allclose(A[n - 1, :n], row, rtol=1e-12)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("alpha", [0.05, 0.3, 0.7, 0.999])
def test_strongly_graded_grid(scheme, alpha):
    times = (np.arange(61) / 60) ** (3 / alpha)
    A = ff.kernels(scheme, alpha, times)
    for n in (1, 2, 3, 10, 60):
        np.testing.assert_allclose(
            A[n - 1, :n], oracle_row(scheme, alpha, times[: n + 1]), rtol=1e-10
        )


@settings(max_examples=60)
@given(st.sampled_from(SCHEMES), st.floats(0.05, 0.999), st.integers(0, 2**32))
def test_random_grids(scheme, alpha, seed):
    times = np.append(0, np.cumsum(10 ** np.random.default_rng(seed).uniform(-4, 0, 12)))
    row = ff.kernels(scheme, alpha, times)[-1]
    np.testing.assert_allclose(row, oracle_row(scheme, alpha, times), rtol=1e-10)


@given(
    st.floats(0.02, 0.999),
    st.sampled_from([1e-4, 1e-8, 1e-12]),
    st.floats(1, 20),
    st.floats(-6, 6),
)
def test_fast_l1_kernels_meet_their_tolerance(alpha, tolerance, grading, scale):
    times = 10**scale * (np.arange(41) / 40) ** grading
    fast, direct = (ff.kernels(s, alpha, times) for s in (FastL1(tolerance), "l1"))
    np.testing.assert_allclose(fast, direct, rtol=tolerance)


@pytest.mark.parametrize("alpha", [0.1, 0.6, 1.0, ff.MultiTerm({1.0: 1.0, 0.3: 2.0})])
def test_fast_alikhanov_kernels(alpha):
    times = (np.arange(41) / 40) ** 7
    A = ff.kernels("alikhanov", alpha, times)
    np.testing.assert_allclose(ff.kernels("fast-alikhanov", alpha, times), A, rtol=1e-10)
    np.testing.assert_allclose(FastAlikhanov().kernel(alpha, times), A[-1], rtol=1e-10)


@given(st.integers(0, 2**32), st.sampled_from(["l1", "fast-l1"]))
def test_l1_differentiates_a_line_exactly(seed, scheme):
    times = np.sort([0, 0.6, *np.random.default_rng(seed).uniform(0, 0.6, 9)])
    derivative = ff.kernels(scheme, 0.9, times)[-1] @ np.diff(times)
    assert derivative == pytest.approx(0.99879061078454, rel=1e-14 if scheme == "l1" else 1e-10)


def test_order_one_gives_the_classical_formulas():
    times = [0, 0.1, 0.2, 0.3]
    for scheme, row in [("l1", [0, 0, 10]), ("alikhanov", [0, 0, 10]), ("bdf2", [0, -5, 15])]:
        np.testing.assert_allclose(ff.kernels(scheme, 1, times)[-1], row, atol=1e-12)
