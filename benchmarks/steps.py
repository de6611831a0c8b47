"""Adaptive steps against the best graded grid with the same error, on D^alpha u + u = f."""

import numpy as np

import fracfem as ff

GRADINGS = (1, 1.25, 1.5, 2, 3, 4, 6, 8, 10, 13)
START, WIDTH, HEIGHT = 0.5, 0.01, 50


def decay(alpha, t):
    return ff.mittag_leffler(alpha, -(t**alpha))


def pulse(alpha, t):
    """Duhamel's integral of the slope of a sin^2 pulse against the response to a step."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    y, u = (nodes + 1) / 2, np.zeros(len(t))
    late = t[t > START, None] - START
    span = np.minimum(late, WIDTH)
    s = span * (1 - y**3)  # crowded where the response is singular
    slope = HEIGHT * np.pi / WIDTH * np.sin(2 * np.pi * s / WIDTH)
    u[t > START] = ((1 - decay(alpha, late - s)) * slope * 1.5 * span * y**2) @ weights
    return u


PULSE = f"where({START} < t < {START + WIDTH}, {HEIGHT}*sin(pi*(t - {START})/{WIDTH})^2, 0)"
CASES = {"decay": ({"initial": 1}, decay), "pulse": ({"source": PULSE}, pulse)}


def compare(case, scheme, alpha, tol):
    """Adaptive steps, their error, and the steps of the best graded grid for that error."""
    data, exact = CASES[case]
    mesh, walls = ff.box((0, 1), cells=1), {"*": ff.Neumann(0)}
    problem = ff.Problem(mesh, alpha, kappa=-1, boundary=walls, **data)

    def run(time):
        solution = ff.solve(problem, time, scheme=scheme, save=2)
        near = solution.times < START + 5 * WIDTH if case == "pulse" else slice(None)
        times, u = solution.times[near], solution.integrals[near]
        return len(solution.times) - 1, np.abs(u - exact(alpha, times)).max()

    steps, error = run(ff.adaptive(1, tol))
    order, needed = 2 - alpha if "l1" in scheme else 2, steps if case == "decay" else 4000
    grading = min(GRADINGS, key=lambda g: run(ff.graded(1, needed, g))[1])
    for _ in range(3):  # secant steps along the scheme's order
        reached = run(ff.graded(1, needed, grading))[1]
        needed = round(needed * (reached / error) ** (1 / order))
    return steps, error, needed, grading


def table():
    print("case   scheme     alpha    tol  error/tol  adaptive  best graded (grading)  ratio")
    for case in CASES:
        for scheme, tol in (
            (("alikhanov", 1e-4), ("l1", 1e-3))
            if case == "decay"
            else (("alikhanov", 1e-3), ("l1", 1e-2))
        ):
            for alpha in (0.2, 0.5, 0.95):
                steps, error, graded, grading = compare(case, scheme, alpha, tol)
                print(
                    f"{case:6} {scheme:10} {alpha:5} {tol:6.0e} {error / tol:10.2f} {steps:9} "
                    f"{graded:12} {f'({grading})':9} {steps / graded:6.2f}",
                    flush=True,
                )
