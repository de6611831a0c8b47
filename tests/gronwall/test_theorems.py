"""The two theorems, against the sequences that turn their hypotheses into equations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfcx

import fracfem as ff
from fracfem import gronwall


def extremal(A, v0, g, lambdas, theta, form):
    """Each v^n is the largest that the hypothesis allows. It stops if none is left."""
    p, v = (2 if form == "quadratic" else 1), [v0]
    lambdas = np.append(lambdas, np.zeros(len(A)))
    for n in range(len(A)):
        old, x = np.array(v), np.polynomial.Polynomial([0, 1])
        offsets, now = theta * old[:-1] + (1 - theta) * old[1:], theta * v[-1] + (1 - theta) * x
        left = A[n, :n] @ np.diff(old**p) + A[n, n] * (x**p - v[-1] ** p)
        right = lambdas[n:0:-1] @ offsets**p + lambdas[0] * now**p + g[n] * now ** (p - 1)
        root = max((left - right).roots(), key=lambda z: z.real)
        if root.imag or root.real < 0:
            break
        v.append(root.real)
    return np.array(v)


@given(
    st.sampled_from(["l1", "alikhanov"]),
    st.floats(0.1, 0.95),
    st.integers(0, 10**6),
    st.sampled_from(["quadratic", "linear"]),
    st.sampled_from(["positive", "mixed", "negative", "none"]),
)
def test_no_sequence_escapes(random_grid, scheme, alpha, seed, form, signs):
    rng = np.random.default_rng(seed)
    t, g, v0 = random_grid(rng, 15), rng.exponential(size=15), rng.uniform(0.01, 1)
    pi_a = gronwall.assumptions(scheme, alpha, t).pi_a
    limit = 1 / (2 * pi_a * math.gamma(2 - alpha) * np.diff(t).max() ** alpha)
    sign = {"positive": 1, "mixed": np.array([1, -1, 1]), "negative": -1, "none": 0}[signs]
    lambdas = sign * rng.dirichlet([1, 1, 1]) * limit * 0.999
    found = gronwall.inequality(
        scheme, alpha, t, v0=v0, g=g, lambdas=lambdas, form=form, pi_a="measured"
    )
    v = extremal(ff.kernels(scheme, alpha, t), v0, g, lambdas, rng.uniform(0, 0.9), form)
    assert found.applies
    assert (np.log10(v) <= found.log10_bound[: len(v)] + 1e-11).all()
    assert (found.log10_bound <= found.log10_simple + 1e-12).all()


def test_the_formulas():
    t, g = np.array([0, 0.004, 0.006, 0.009, 0.01]), np.array([3, 0, 0, 1.0])
    z = np.append(0, gronwall.complementary(ff.kernels("l1", 0.5, t)) @ g)
    found = gronwall.inequality("l1", 0.5, t, v0=2, g=g, lambdas=[1, 0.5])
    front = 2 * erfcx(-2 * 3 * 1.5 * np.sqrt(t))
    assert 10**found.log10_bound == pytest.approx(front * (2 + np.maximum.accumulate(z)))
    peak = np.array([0, *[3 * 0.004**0.5] * 4])
    assert 10**found.log10_simple == pytest.approx(front * (2 + math.sqrt(math.pi) * peak))
    assert found.longest_step == pytest.approx((3 * math.gamma(1.5)) ** -2)
    for form, sums in (("linear", z), ("quadratic", np.maximum.accumulate(z))):
        found = gronwall.inequality("l1", 0.5, t, v0=2, g=g, lambdas=-1, form=form)
        assert 10**found.log10_bound == pytest.approx(2 + sums)


def test_failed_hypotheses_are_named():
    t = np.linspace(0, 1, 5)
    found = gronwall.inequality("l1", 0.1, t, v0=1, lambdas=50)
    assert "step restriction" in found.reasons[0] and np.isfinite(found.log10_bound).all()
    assert "A1" in gronwall.inequality("bdf2", 0.5, t, v0=1).reasons[0]
    assert not gronwall.inequality("l1", 1, t, v0=1, g=1).applies


@pytest.mark.parametrize(
    "bad", [{"v0": -1}, {"g": -1}, {"g": [1, 2]}, {"lambdas": "x"}, {"form": "cubic"}]
)
def test_bad_input(bad):
    with pytest.raises(ff.InputError):
        gronwall.inequality("l1", 0.5, [0, 1, 2, 3], **{"v0": 1} | bad)
