import numpy as np
import pytest

import fracfem as ff

WALLS = {"left": ff.Dirichlet("t*y"), "top": ff.Robin("2 + t", "x"), "bottom": ff.Neumann("t")}


@pytest.mark.parametrize("solver", ["auto", "lu"])
@pytest.mark.parametrize("scheme", ["l1", "alikhanov"])
@pytest.mark.parametrize("boundary", [WALLS, WALLS | {"top": ff.Robin(2, "x")}])
def test_mass_balances(boundary, scheme, solver):
    mesh = ff.box((0, 1), (0, 1), cells=22)
    problem = ff.Problem(
        mesh, 0.6, initial="x*y", source="3*t", velocity=("y", "1 - x"), boundary=boundary
    )
    solution = ff.solve(problem, ff.graded(1, 25), scheme=scheme, solver=solver, degree=2)
    change = ff.kernels(scheme, 0.6, solution.times) @ np.diff(solution.integrals)
    outflow = sum(solution.fluxes.values())[1:]
    assert set(solution.fluxes) == {"left", "right", "top", "bottom"}
    np.testing.assert_allclose(change + outflow, 3 * solution.flux_times[1:], atol=1e-7)


def test_flux_of_a_decaying_mode():
    problem = ff.Problem(ff.box((0, 1), cells=32), 0.5, initial="sin(pi*x)")
    solution = ff.solve(problem, ff.graded(1, 200), degree=2)
    exact = np.pi * ff.mittag_leffler(0.5, -(np.pi**2) * solution.flux_times[1:] ** 0.5)
    for side in ("left", "right"):
        np.testing.assert_allclose(solution.fluxes[side][1:], exact, rtol=3e-4)


def test_overlapping_and_missing_names():
    mesh = ff.box((0, 1), (0, 1), cells=6)
    sides = mesh.boundaries
    groups = {"a": sides["left"], "b": sides["top"], "both": np.r_[sides["left"], sides["top"]]}
    named = type(mesh)(mesh.p, mesh.t, groups)
    fluxes = ff.solve(ff.Problem(named, 1, source=1), [0, 1e9], scheme="l1").fluxes
    assert fluxes["both"][1] == pytest.approx(fluxes["a"][1] + fluxes["b"][1])
    assert fluxes["both"][1] + fluxes["(unnamed)"][1] == pytest.approx(1)
