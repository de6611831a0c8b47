"""Multi-term and distributed orders, against the inverse Laplace transform."""

import math

import mpmath as mp
import numpy as np
import pytest

import fracfem as ff
from fracfem.problem.orders import as_terms

TWO_TERMS, LINEAR = ff.MultiTerm({0.8: 1, 0.3: 2}), ff.DistributedOrder("2*a")
CASES = [
    (TWO_TERMS, lambda s: s**0.8 + 2 * s**0.3, 5, 0.29238496843),
    (LINEAR, lambda s: 2 * (s * mp.log(s) - s + 1) / mp.log(s) ** 2, math.pi**2, 0.03866685326),
]


def end_value(alpha, rate, scheme, steps):
    insulated = {"*": ff.Neumann(0)}
    problem = ff.Problem(ff.box((0, 1), cells=1), alpha, initial=1, kappa=-rate, boundary=insulated)
    return ff.solve(problem, ff.graded(1, steps), scheme=scheme).final[0]


@pytest.mark.parametrize(("alpha", "symbol", "rate", "value"), CASES)
def test_end_values(alpha, symbol, rate, value):
    inverse = float(mp.invertlaplace(lambda s: symbol(s) / s / (symbol(s) + rate), 1))
    assert inverse == pytest.approx(value, abs=1e-11)
    coarse, fine = (end_value(alpha, rate, "fast-alikhanov", n) - inverse for n in (1000, 2000))
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert abs(fine) < 1e-7
    assert end_value(alpha, rate, "fast-l1", 1000) == pytest.approx(inverse, abs=1e-4)


@pytest.mark.parametrize("alpha", [TWO_TERMS, LINEAR])
@pytest.mark.parametrize("scheme", ["l1", "alikhanov"])
def test_fast_forms_agree(alpha, scheme):
    direct, fast = (end_value(alpha, 3, name, 80) for name in (scheme, f"fast-{scheme}"))
    assert fast == pytest.approx(direct, rel=1e-9)


@pytest.mark.parametrize("weight", ["where(a < 0.37, 0, 1 + a)", lambda a: (1 + a) * (a >= 0.37)])
def test_a_weight_that_jumps(weight):
    terms = as_terms(ff.DistributedOrder(weight))
    for t in (1e-12, 1e3):
        exact = mp.quad(lambda a, t=t: (1 + a) * t**-a, np.linspace(0.37, 1, 9))
        assert terms.weights @ t**-terms.orders == pytest.approx(float(exact), rel=1e-11)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ff.MultiTerm({}),
        lambda: ff.MultiTerm({1.5: 1}),
        lambda: ff.MultiTerm({0.5: -1}),
        lambda: ff.DistributedOrder("a - 0.5"),
        lambda: ff.DistributedOrder("x"),
        lambda: ff.DistributedOrder(0),
    ],
)
def test_bad_orders(make):
    with pytest.raises(ff.InputError):
        make()
