"""Each lemma on random grids, with the least constants."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracfem as ff
from fracfem import gronwall
from fracfem.gronwall import lemmas

settings = st.tuples(
    st.sampled_from(["l1", "alikhanov", "fast-l1"]),
    st.floats(0.05, 0.98),
    st.integers(0, 10**6),
    st.integers(1, 20),
)


@pytest.fixture(scope="session")
def build(random_grid):
    def make(scheme, alpha, seed, steps):
        rho = 1.75 if scheme == "alikhanov" else 8
        return scheme, alpha, random_grid(np.random.default_rng(seed), steps, rho)

    return make


def power(alpha, p):
    return (
        lambda t: 2 + t**p,
        lambda t: math.gamma(p + 1) / math.gamma(p + 1 - alpha) * t ** (p - alpha),
    )


@given(settings)
def test_complementary_kernels_meet_their_identity(build, setting):
    A = ff.kernels(*build(*setting))
    assert lemmas.identity(A) == pytest.approx(np.tri(len(A)), abs=1e-12)
    assert lemmas.kernel_size(*build(*setting)).holds
    assert lemmas.kernel_sum(*build(*setting)).holds


def test_small_complementary_kernels_keep_their_digits():
    A = ff.kernels("l1", 0.1, ff.graded(1, 24))
    exact, last = [[Fraction(a) for a in row] for row in A], {}
    for m in reversed(range(24)):
        last[m] = (1 - sum(last[j] * exact[j][m] for j in range(m + 1, 24))) / exact[m][m]
    expected = [float(last[m]) for m in range(24)]
    assert gronwall.complementary(A)[-1] == pytest.approx(expected, rel=1e-12, abs=1e-30)


def test_the_printed_size_bound_fails_on_steps_that_halve():
    t = np.append(0, np.cumsum(0.5 ** np.arange(8)))
    sides = lemmas.kernel_size("l1", 0.5, t)
    assert sides.holds
    printed = math.gamma(1.5) * np.diff(t)[:, None] ** 0.5
    assert (sides.left / printed).max() == pytest.approx(5.4, abs=0.05)


@given(settings, st.floats(0.1, 4))
def test_sums_of_derivatives(build, setting, p):
    v, caputo = power(setting[1], p)
    assert lemmas.monotone_sum(*build(*setting), v, caputo).holds
    if p <= 1:
        assert lemmas.concave_sum(*build(*setting), v, caputo).holds


def test_l1_attains_the_concave_sum_on_a_line():
    sides = lemmas.concave_sum("l1", 0.4, ff.graded(1, 9), *power(0.4, 1))
    assert sides.left == pytest.approx(sides.right)


@given(settings, st.floats(-3, 3))
def test_mittag_leffler_sum(build, setting, log_mu):
    assert lemmas.mittag_leffler_sum(*build(*setting), 10**log_mu).holds


def test_mittag_leffler_sum_is_scaled_by_the_last_value():
    t = np.linspace(0, 1, 6)
    sides, E = (
        lemmas.mittag_leffler_sum("l1", 0.5, t, 2.0),
        ff.mittag_leffler(0.5, 2 * t[1:] ** 0.5),
    )
    P = gronwall.complementary(ff.kernels("l1", 0.5, t))
    assert sides.left * E == pytest.approx(np.tril(P, -1) @ E)
    assert sides.right * E == pytest.approx((E - 1) / 2)


@given(settings, st.none() | st.floats(0, 0.99))
def test_energy_lemmas(build, setting, theta):
    v = np.random.default_rng(setting[2]).standard_normal((setting[3] + 1, 3))
    for sides in (
        lemmas.energy_at_new_level(*build(*setting), v),
        lemmas.energy_at_old_level(*build(*setting), v),
        lemmas.energy(*build(*setting), v, theta),
    ):
        assert sides.holds
        assert sides.left[0] == pytest.approx(sides.right[0])  # the first step is an identity


def test_a_lemma_says_when_it_does_not_apply():
    t = np.linspace(0, 1, 9)
    assert lemmas.kernel_sum("bdf2", 0.7, t).holds is None
    assert "decreasing" in lemmas.concave_sum("l1", 0.5, t, *power(0.5, 2)).reasons[0]
    assert lemmas.monotone_sum("l1", 0.5, t, np.cos, np.sin).holds is None
    assert lemmas.concave_sum("l1", 0.5, t, np.sqrt, lambda t: 9 + 0 * t).holds is False
    with pytest.raises(ff.InputError, match="each of 9 levels"):
        lemmas.energy("l1", 0.5, t, np.ones(8))
