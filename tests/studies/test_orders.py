"""Observed orders against theory, and errors against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfcx

import fracfem as ff


def line(u, cells=1, alpha=0.5, **more):
    """With degree 2, a solution that is a parabola in x has no error in space."""
    return ff.Problem(ff.box((0, 1), cells=cells), alpha, manufactured=u, **more)


def in_time(problem, steps=(64, 128), **options):
    return ff.study(problem, end=1, steps=steps, degree=2, **options)


def test_errors_are_those_of_solve():
    problem = line("(1 + t^alpha) * x * (1 - x)", 2, kappa=0.5)
    study = in_time(problem, [8, 24], scheme="l1")
    last = in_time(problem, [8, 24], scheme="l1", at="end")
    runs = [ff.solve(problem, ff.graded(1, n), scheme="l1", degree=2) for n in (8, 24)]
    assert study.errors == pytest.approx([run.errors.max() for run in runs], rel=1e-9)
    assert last.errors == pytest.approx([run.errors[-1] for run in runs], rel=1e-9)
    assert study.orders == pytest.approx([math.log(study.errors[0] / study.errors[1], 3)])


@pytest.mark.parametrize(
    ("scheme", "power", "grading", "at", "order"),
    [
        ("l1", 0.5, 2, "all", 1.0),
        ("l1", 0.5, None, "all", 1.5),
        ("l1", 0.5, 1, "end", 1.0),
        ("l1", 0.8, 1, "end", 1.3),
        ("alikhanov", 0.5, 3, "all", 1.5),
        ("alikhanov", 0.5, None, "all", 2.0),
        ("alikhanov", 0.8, 1, "end", 1.3),
        ("l1-2", 0.5, None, "all", 2.5),
        ("bdf2", 2, 1, "all", 2.0),  # the first step is L1
        ("bdf2", 3, 1, "all", 2.5),
    ],
)
def test_the_order_in_time_is_the_expected_one(scheme, power, grading, at, order):
    problem = line(f"t^{power} * x * (1 - x)", diffusion=0.01)
    study = in_time(problem, scheme=scheme, grading=grading, at=at)
    assert study.expected_order == pytest.approx(order)
    assert study.orders[-1] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    ("degree", "norm", "order"),
    [(1, "l2", 2), (1, "h1", 1), (1, "max", 2), (2, "l2", 3), (2, "h1", 2), (2, "max", 3)],
)
@pytest.mark.parametrize("exact", [True, False])
def test_the_order_in_space_is_the_expected_one(degree, norm, order, exact):
    mesh, u = ff.box((0, 1), (0, 1), cells=8), "sin(pi*x) * sin(pi*y)"
    data = {"manufactured": f"t * {u}"} if exact else {"source": f"t * {u}"}
    study = ff.study(
        ff.Problem(mesh, 0.5, **data), end=1, steps=2, refine=[0, 1], degree=degree, norm=norm
    )
    assert (study.expected_order, study.exact) == (order, exact)
    assert study.orders[-1] == pytest.approx(order, abs=0.1)
    assert study.h == pytest.approx([2**0.5 / 8, 2**0.5 / 16])


@pytest.mark.parametrize("norm", ["l2", "h1", "max"])
@pytest.mark.parametrize("data", [{"manufactured": "t * sin(pi*x)"}, {"source": "t * sin(pi*x)"}])
def test_finite_differences_have_order_two_in_their_discrete_norms(norm, data):
    problem = ff.Problem(ff.box((0, 1), cells=16), 0.5, **data)
    study = ff.study(problem, end=1, steps=2, refine=[0, 1], norm=norm, space="finite-difference")
    assert study.expected_order == 2
    assert study.orders[-1] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("norm", "error"),
    [
        ("l2", lambda h: h**2 / 30**0.5),
        ("h1", lambda h: np.sqrt(h**4 / 30 + h**2 / 3)),
        ("max", lambda h: h**2 / 4),
    ],
)
def test_norms_of_the_interpolation_error_of_a_parabola(norm, error):
    """In 1D, the steady Galerkin solution is the interpolant."""
    problem = line("x * (1 - x)")
    meshes = [ff.box((0, 1), cells=n) for n in (3, 5)]
    study = ff.study(problem, end=1, steps=2, meshes=meshes, norm=norm, projection="ritz")
    assert study.errors == pytest.approx(error(np.array([1 / 3, 1 / 5])), rel=1e-9)


@pytest.mark.parametrize(("steps", "order"), [([32, 64], 1.5), ([128, 512], 1.0)])
def test_both_together_take_the_lower_order(steps, order):
    problem = line("(1 + t^alpha) * sin(pi*x)", 8 if order == 1 else 1024, diffusion=0.01)
    study = ff.study(problem, end=1, steps=steps, refine=[0, 1], scheme="l1", at="end")
    assert (study.axis, study.expected_order) == ("both", pytest.approx(order))
    assert study.orders[-1] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", ["l1", "alikhanov", "bdf2", "l1-2"])
def test_without_an_exact_solution_on_steps_that_do_not_double(scheme):
    decay = ff.Problem(
        ff.box((0, 1), cells=1), 0.5, initial=1, kappa=-1, boundary={"*": ff.Neumann(0)}
    )
    known = replace(decay, exact=lambda x, t: erfcx(np.sqrt(t)) + 0 * x[0])
    study, true = (ff.study(p, end=1, steps=[90, 140], scheme=scheme) for p in (decay, known))
    assert study.orders[-1] == pytest.approx(study.expected_order, abs=0.11)
    assert ((0.4 * true.errors < study.errors) & (study.errors < true.errors)).all()
    assert np.isnan(study.bounds).all()
    assert "difference" in str(study)


def test_a_named_side_survives_the_refinement_of_a_cube():
    cube = ff.box((0, 1), (0, 1), (0, 1), cells=3, shape="tensor")
    problem = ff.Problem(
        cube, 0.5, manufactured="t * x^2 * (1 + y)", boundary={"right": ff.Neumann("2*t*(1 + y)")}
    )
    assert ff.study(problem, end=1, steps=2, refine=[0, 1]).orders == pytest.approx([2], abs=0.1)


def test_a_sweep_is_its_studies_in_order():
    problem = line("t^(2*alpha) * x * (1 - x)", diffusion=0.01)
    sweep = ff.sweep(
        problem,
        end=1,
        steps=[4, 8],
        degree=2,
        scheme=["l1", "alikhanov"],
        alpha=[0.3, 0.4],
        grading=[1, "(2 - alpha) / sigma"],
    )
    assert [(s.scheme, s.alpha, s.grading) for s in sweep] == [
        (scheme, alpha, pytest.approx(grading))
        for scheme in ("l1", "alikhanov")
        for alpha in (0.3, 0.4)
        for grading in (1, (2 - alpha) / (2 * alpha))
    ]
    alone = in_time(line("t^0.8 * x * (1 - x)", alpha=0.4, diffusion=0.01), [4, 8], grading=2)
    assert sweep[-1].errors == pytest.approx(alone.errors, rel=1e-8)


def test_several_orders_at_once():
    problem = line("t^2 * x * (1 - x)", alpha=ff.MultiTerm({0.6: 1, 0.2: 2}))
    study = in_time(problem, scheme="l1", grading=1)
    assert study.expected_order == pytest.approx(1.4)
    assert study.orders[-1] == pytest.approx(1.4, abs=0.1)
    assert "D^0.6 + 2 D^0.2" in str(study)


@pytest.mark.parametrize(
    ("u", "alpha", "sigma"),
    [
        ("mittag_leffler(alpha, -100 * t^alpha)", 0.1, 0.1),
        ("mittag_leffler(alpha, -t^alpha)", 1, 2),
        ("1 + t + t^(1 + alpha)", 1 / 3, 4 / 3),
        ("1 + 1e-3 * t^0.27 + t^3", 0.5, 0.27),
        ("exp(t) - 1", 0.5, 2),
        ("sin(t)", 0.5, 3),
        ("1 + 2*t", 0.5, math.inf),
        (lambda x, t: (1 + t**0.7) * x[0], 0.5, 0.7),
        ("where(t > 0.4, (t - 0.4)^2, 0)", 0.5, None),
    ],
)
def test_the_regularity_is_measured(u, alpha, sigma):
    from fracfem.studies.theory import measured_regularity

    problem = ff.Problem(ff.box((0, 1), (0, 1), cells=2), alpha, exact=u)
    assert measured_regularity(problem, 1.0) == pytest.approx(sigma)


def test_the_regularity_is_assumed_or_given():
    problem = ff.Problem(ff.box((0, 1), cells=4), 0.4, source="t^alpha", diffusion=0.01)
    assumed, given = (
        ff.study(problem, end=1, steps=[16, 32], grading=1, sigma=s) for s in (None, "2 * alpha")
    )
    assert (assumed._sigma_source, assumed.expected_order) == ("assumed", 0.4)
    assert (given._sigma_source, given.expected_order) == ("given", 0.8)
    assert given.orders[-1] == pytest.approx(0.8, abs=0.05)
