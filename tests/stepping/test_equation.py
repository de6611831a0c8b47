"""Whole problems against closed forms."""

import math

import numpy as np
import pytest

import fracfem as ff

ML = ff.mittag_leffler


@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_two_modes_on_an_interval(alpha):
    problem = ff.Problem(ff.box((0, 1), cells=64), alpha, initial="1.5*sin(pi*x) - 0.5*sin(3*pi*x)")
    solution = ff.solve(problem, ff.graded(1, 2000), degree=2)
    value = 0.0884886044 if alpha == 0.5 else 1.5 * math.exp(-(math.pi**2))
    assert solution.times[-1] == 1
    assert solution.probe([[0.5]])[0] == pytest.approx(value, abs=1e-7)


def test_a_square_cools_for_a_long_time():
    problem = ff.Problem(ff.box((0, 1), (0, 1), cells=12), 0.5, initial="sin(pi*x)*sin(pi*y)")
    solution = ff.solve(problem, ff.graded(1000, 400), degree=2, probes=[[0.5, 0.5]])
    walls = solution.basis.get_dofs().all()
    assert not any(frame[walls].any() for frame in solution.frames)
    assert (np.diff(solution.norms) < 0).all()
    amplitude = ML(0.5, -2 * np.pi**2 * solution.times**0.5)
    np.testing.assert_allclose(solution.probe_values[:, 0], amplitude, rtol=2e-3)


@pytest.mark.parametrize("grading", [None, 1])
@pytest.mark.parametrize("alpha", [0.5, 0.9, 0.99, 1.0])
def test_a_hot_wall_leaves_no_oscillation(alpha, grading):
    walls = {"bottom": ff.Dirichlet(1000), "top": ff.Dirichlet(0), "*": ff.Neumann(0)}
    problem = ff.Problem(ff.box((0, 1), (0, 1), cells=16), alpha, boundary=walls)
    end = 1e3 ** (1 / alpha)
    solution = ff.solve(problem, ff.graded(end, 60, grading), save="all", probes=[[0.5, 1 / 16]])
    y = solution.basis.doflocs[1]
    assert all((u[y == 0] == 1000).all() and not u[y == 1].any() for u in solution.frames)
    np.testing.assert_allclose(solution.final, 1000 * (1 - y), atol=0.1)
    assert np.diff(solution.probe_values[15:, 0]).min() > -1e-2


@pytest.mark.parametrize(
    ("dim", "shape"), [(1, "simplex"), (2, "simplex"), (2, "tensor"), (3, "simplex"), (3, "tensor")]
)
@pytest.mark.parametrize(
    ("degree", "space"), [(1, "galerkin"), (2, "galerkin"), (1, "finite-difference")]
)
def test_order_in_space_with_every_kind_of_term(dim, shape, degree, space):
    """u is linear in t, which L1 follows exactly."""
    s = "+".join("xyz"[:dim])
    diffusion = [[f"2 + t*{'xyz'[i]}" if i == j else 0.3 for j in range(dim)] for i in range(dim)]
    flux = f"(2 + t*x + {0.3 * (dim - 1)}) * (1 + t)*cos({s})"
    walls = {
        "left": ff.Neumann(f"-{flux}"),
        "right": ff.Robin("1 + t", f"{flux} + (1 + t)^2*sin({s})"),
    }
    errors = []
    for cells in (3, 6) if (dim, degree) == (3, 2) else (8, 16):
        problem = ff.Problem(
            ff.box(*[(0, 1)] * dim, cells=cells, shape=shape),
            0.5,
            manufactured=f"(1 + t)*sin({s})",
            diffusion=diffusion,
            velocity=["1 + t*x"] * dim,
            kappa="x - t",
            reaction="-u^3",
            boundary=walls,
        )
        errors.append(
            ff.solve(problem, [0, 0.5, 1], scheme="l1", degree=degree, space=space).errors[-1]
        )
    assert math.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.15)


def test_two_materials_in_series():
    mesh = ff.box((0, 1), (0, 1), cells=4).with_subdomains(
        {"soft": lambda x: x[0] < 0.5, "hard": lambda x: x[0] > 0.5}
    )
    walls = {"left": ff.Dirichlet(1), "right": ff.Robin(2, 0), "*": ff.Neumann(0)}
    problem = ff.Problem(mesh, 1, diffusion={"soft": 1, "hard": 4}, boundary=walls)
    for space in ("galerkin", "finite-difference"):
        solution = ff.solve(problem, [0, 1e12], scheme="l1", space=space)
        assert solution.fluxes["right"][-1] == pytest.approx(1 / (0.5 + 0.5 / 4 + 0.5))


@pytest.mark.parametrize("projection", ["l2", "ritz", "interpolation"])
def test_projections_of_the_initial_data(projection):
    problem = ff.Problem(
        ff.box((0, 1), (0, 1), cells=4, shape="tensor"), 0.5, initial="x*(1-x)*y*(1-y)"
    )
    solution = ff.solve(problem, [0, 1], degree=2, projection=projection)
    x, y = solution.basis.doflocs
    np.testing.assert_allclose(solution.frames[0], x * (1 - x) * y * (1 - y), atol=1e-13)


def test_discontinuous_initial_data():
    problem = ff.Problem(ff.box((0, 1), cells=64), 0.7, initial=lambda x: x[0] < 0.5)
    k = np.arange(1, 20000) * np.pi
    series = 2 * (1 - np.cos(k / 2)) / k * ML(0.7, -(k**2) * 0.1**0.7) @ np.sin(k * 0.3)
    value = ff.solve(problem, ff.graded(0.1, 200), degree=2).probe([[0.3]])[0]
    assert value == pytest.approx(series, abs=1e-5)


def test_callables_equal_formulas():
    mesh = ff.box((0, 1), (0, 1), cells=5)
    typed = ff.Problem(mesh, 0.5, source="t*x", kappa="y", reaction="sin(u)*t")
    called = ff.Problem(
        mesh,
        0.5,
        source=lambda x, t: t * x[0],
        kappa=lambda x: x[1],
        reaction=lambda u, x, t: np.sin(u) * t,
    )
    first, second = (ff.solve(p, ff.graded(1, 10)).final for p in (typed, called))
    np.testing.assert_allclose(first, second, atol=1e-13)


@pytest.mark.parametrize("diffusion", ["x - 0.3", "0.9 - t", [[1, "3*x"], ["3*x", 1]]])
def test_diffusion_must_be_positive_definite(diffusion):
    with pytest.raises(ff.InputError, match="positive"):
        ff.solve(ff.Problem(ff.box((0, 1), (0, 1), cells=4), 0.5, diffusion=diffusion), [0, 1])


def test_warnings_of_wiggles_and_of_outrun_steps():
    mesh = ff.box((0, 1), cells=10)
    with pytest.warns(ff.FracfemWarning, match="Péclet number reaches 5"):
        ff.solve(ff.Problem(mesh, 0.5, velocity=[100], source=1), [0, 1])
    with pytest.warns(ff.FracfemWarning, match="too long for kappa"):
        ff.solve(ff.Problem(mesh, 0.5, kappa=30, source=1), [0, 0.5, 1])
    with pytest.warns(ff.FracfemWarning, match="too long for kappa"):
        ff.solve(
            ff.Problem(mesh, 1, kappa="90*(t < 0.3)", source=1), ff.graded(1, 20, 1), scheme="l1"
        )
    with pytest.warns(ff.FracfemWarning, match="negative Robin"):
        ff.solve(
            ff.Problem(mesh, 0.5, initial=1, boundary={"*": ff.Robin(-2, 0)}), ff.graded(1, 20)
        )


def test_data_that_fall_between_the_points_or_make_ripples_are_mentioned():
    mesh = ff.box((0, 1), cells=32)
    with pytest.warns(ff.FracfemWarning, match="source gave 0"):
        ff.solve(ff.Problem(mesh, 0.5, source="where(0.5 < t < 0.51, 100, 0)"), ff.graded(1, 9))
    assert (
        "leaves their range by 0.27" in ff.solve(ff.Problem(mesh, 0.5, initial=1), [0, 1]).notes[0]
    )
