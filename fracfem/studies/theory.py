"""The regularity of a solution, and the orders that theory then predicts.

The regularity sigma is the lowest power of t in u, other than 1 and t, which every scheme
differentiates exactly. A smooth solution has sigma = 2 or more.
"""

import math

import numpy as np

from fracfem.errors import InputError
from fracfem.problem.problem import Problem
from fracfem.stepping.settings import Settings

_POINTS = 200
_HALVINGS = 600
_SIGNIFICANT = 1e-9  # of the solution's size; far enough above rounding to give four digits


def assumed_regularity(alpha: float) -> float:
    """That of solutions with smooth data: they start like t^alpha."""
    return alpha if alpha < 1 else 2.0


def measured_regularity(problem: Problem, end: float) -> float | None:
    """Sigma from values of the exact solution as t goes to 0, or None if they show no power."""
    mesh, exact, alpha = problem.mesh, problem.data.exact, problem.data.terms.leading
    if exact is None:
        return None
    random = np.random.default_rng(0)
    cells = np.sort(random.integers(mesh.nelements, size=_POINTS))
    shares = random.dirichlet(np.full(len(mesh.t), 4.0), _POINTS).T
    x = (mesh.p[:, mesh.t[:, cells]] * shares).sum(axis=1)
    try:
        values = exact.at(x[:, :, None], cells)
        u = np.array([np.array(values(end * 0.5**k)) for k in range(_HALVINGS)])
    except InputError:
        return None  # The formula breaks down at times far earlier than any run needs.
    # This difference removes 1 and t, and leaves a multiple of every other power.
    rest = np.abs(u[:-2] - 3 * u[1:-1] + 2 * u[2:]).max(axis=(1, 2))
    significant = np.flatnonzero(rest > _SIGNIFICANT * np.abs(u).max())
    if not len(significant):
        return math.inf
    last = rest[max(significant[-1] - 2, 0) : significant[-1] + 1]
    if len(last) < 3 or not last.all():
        return None
    before, sigma = np.log2(last[:-1] / last[1:])
    if sigma < 0.005 or abs(sigma - before) > 0.02 * sigma**2 + 0.005:
        return None
    # Higher powers blur the last digits. The usual exponents are multiples of alpha.
    usual = [whole + k * alpha for k in range(4) for whole in range(8) if whole + k]
    return next((s for s in usual if abs(s - sigma) < 0.004), round(float(sigma), 2))


def order_in_time(
    settings: Settings, alpha: float, grading: float, sigma: float, at: str
) -> float | None:
    """None for a scheme that does not state its order on smooth solutions."""
    order = settings.scheme.order(alpha)
    # At the end this is tested, not proven: the first step's error, tau_1^sigma, is taken to die
    # away like (tau_1 / t)^(1 - alpha).
    start = grading * (sigma if at == "all" else sigma + 1 - alpha)
    return None if order is None else float(min(start, order))


def order_in_space(settings: Settings, norm: str) -> float:
    """For a solution that is smooth in space."""
    if settings.space == "finite-difference":
        return 2.0
    return float(settings.degree + (norm != "h1"))
