"""Work in one dimension: decay to a given error, and very long runs."""

from functools import partial
from time import perf_counter

import numpy as np
from peers import pycaputo_solve
from workloads import ALPHA

import fracfem as ff

CELLS, TARGET = 256, 1e-4
GRADINGS = (3, 4, 5, 6, 7)  # each program gets its best
X = np.linspace(0, 1, CELLS + 1)[1:-1]
RATE = (2 * CELLS * np.sin(np.pi / (2 * CELLS))) ** 2  # of sin(pi x) under the three-point stencil


def error(times, amplitudes):
    """The largest L2 error in time."""
    return np.abs(amplitudes - ff.mittag_leffler(ALPHA, -RATE * times**ALPHA)).max() / 2**0.5


def fewest_steps(error_with, most=400):
    low, high = 1, most
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if error_with(middle) <= TARGET else (middle, high)
    return high


def ours():
    def solve(steps, grading):
        problem = ff.Problem(ff.box((0, 1), cells=CELLS), ALPHA, initial="sin(pi*x)")
        solution = ff.solve(problem, ff.graded(1, steps, grading), space="finite-difference")
        return error(solution.times, solution.norms * 2**0.5)

    steps, grading = min((fewest_steps(partial(solve, grading=g)), g) for g in GRADINGS)
    seconds = []
    for _ in range(9):
        began = perf_counter()
        reached = solve(steps, grading)
        seconds.append(perf_counter() - began)
    label = f"Alikhanov, {steps} steps, grading {grading}"
    return {"seconds": float(np.median(seconds)), "error": reached, "label": label}


def pycaputo():
    """Its implicit methods are tried on the one mode; the best is then timed."""

    def steps_of(method, grading):
        def scalar(steps):
            times, y = pycaputo_solve(method, np.array([[-RATE]]), np.ones(1), steps, grading)
            return error(times, y.ravel())

        return fewest_steps(scalar), method, grading

    steps, method, grading = min(
        steps_of(method, grading)
        for method in ("Trapezoidal", "L1", "BackwardEuler")
        for grading in GRADINGS
    )
    began = perf_counter()
    matrix = CELLS**2 * (np.eye(len(X), k=1) + np.eye(len(X), k=-1) - 2 * np.eye(len(X)))
    times, y = pycaputo_solve(method, matrix, np.sin(np.pi * X), steps, grading)
    return {
        "seconds": perf_counter() - began,
        "error": error(times, y[:, len(X) // 2]),
        "label": f"{method}, {steps} steps, grading {grading}",
    }


def long_run(scheme, steps):
    began = perf_counter()
    problem = ff.Problem(
        ff.box((0, 1), cells=1001), ALPHA, kappa=1, initial="4*x*(1-x)*exp(x)", source="sin(6*t)*x"
    )
    solution = ff.solve(problem, ff.graded(1, steps, 4), scheme=scheme)
    return {"seconds": perf_counter() - began, "norm": solution.norms[-1]}
