"""Alikhanov's formula near alpha = 1, on steps too long for the data."""

import numpy as np
import pytest

import fracfem as ff

STRIP = ff.box((0, 1), (0, 1), cells=(2, 32))


def plate(bottom, rest=0):
    walls = {"bottom": bottom, "top": ff.Dirichlet(rest), "*": ff.Neumann(0)}
    return ff.Problem(STRIP, 1, initial=rest, boundary=walls)


@pytest.mark.parametrize("grading", [None, 1])
@pytest.mark.parametrize(
    ("problem", "low", "high"),
    [
        (plate(ff.Dirichlet(303), rest=293), 293, 303),
        (plate(ff.Dirichlet("1000*(1 - exp(-1000*t))")), 0, 1000),
        (plate(ff.Dirichlet("1000*(t > 1)")), 0, 1000),
        (plate(ff.Dirichlet("1000*(t > 0)")), 0, 1000),
        (plate(ff.Robin(1e7, 1e10)), 0, 1000),
    ],
)
def test_no_lasting_zigzag(problem, low, high, grading):
    solution = ff.solve(problem, ff.graded(10, 50, grading), probes=[[0.5, 1 / 32]])
    limit = high - (high - low) / 32
    np.testing.assert_allclose(solution.probe_values[-5:], limit, atol=1e-4 * (high - low))
    assert "took theta = 0" in solution.notes[0]


@pytest.mark.parametrize("alpha", [0.9, 0.99])
def test_a_smooth_mode_on_a_first_step_far_too_long(alpha):
    problem = ff.Problem(ff.box((0, 1), cells=32), alpha, initial="sin(pi*x)")
    solution = ff.solve(problem, ff.graded(1e4, 50), save=2)
    exact = ff.mittag_leffler(alpha, -(np.pi**2) * 1e4**alpha)
    assert solution.probe([[0.5]])[0] == pytest.approx(exact, abs=1e-6)
    assert np.diff(solution.norms).max() < 1e-6
    assert ff.gronwall.stability(solution).holds


@pytest.mark.parametrize("steps", [5, 20, 200])
@pytest.mark.parametrize(
    "data", [{"initial": "sin(pi*x)"}, {"manufactured": "sin(3*t)*x^2"}, {"initial": 0}]
)
def test_resolved_runs_keep_the_plain_formula(data, steps):
    problem = ff.Problem(ff.box((0, 1), cells=32), 0.9, **data)
    assert ff.solve(problem, ff.graded(1, steps, 1)).notes == ()


def test_data_that_keep_jumping_get_a_warning():
    with pytest.warns(ff.FracfemWarning, match="zigzags"):
        ff.solve(plate(ff.Dirichlet("floor(t + 0.5)")), ff.graded(10, 200, 1))
