"""A1 and A2 among the older entries, k <= n-2, of L1 and Alikhanov, without forming the rows.

The entry of cell k is a_k + rho_(k-1) b_(k-1) - b_k, from a kernel w(s) that is positive,
increasing and convex in s. Sums of powers and of exponentials are such kernels.
"""

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall.hypotheses import ROUNDING, Place
from fracfem.gronwall.interpolant import summed_integrals
from fracfem.problem.orders import Terms
from fracfem.schemes.integrals import cell_integrals
from fracfem.schemes.piecewise import PiecewiseScheme

_SAFE_RATIO = 2.1  # rho^3 <= 3 (1 + rho)


def first_dip(
    scheme: PiecewiseScheme, terms: Terms, tau: Array, theta: Array, last: int
) -> Place | None:
    """The first entry, in the rows up to `last`, that is above that of the next cell.

    With J_k and I_k the integrals of w' against the rising and the falling hat on cell k, the
    next entry less this one is J_k + I_(k+1) + (1 + rho_k) b_k - b_(k+1) - rho_(k-1) b_(k-1).
    Here b_(k+1) <= I_(k+1), and J_k covers the last term while rho_(k-1) is a safe ratio. Only
    the cells after a larger ratio are left to compute, each for all rows at once.
    """
    bends, rho = _bends(scheme, tau), tau[:-1] / tau[1:]
    found = None
    for j in np.flatnonzero((rho > _SAFE_RATIO) & (bends > 0)).tolist():
        if j + 4 > last:
            break
        later = tau[j + 3 : last]
        distance = np.cumsum(later) - theta[j + 3 : last] * later
        a, b = [], []
        for cell in (j + 2, j + 1, j):
            mean, moment = summed_integrals(terms, distance, np.full(len(later), tau[cell]))
            a.append(mean)
            b.append(moment * bends[cell])
            distance = distance + tau[cell]
        newer, older = a[0] + rho[j + 1] * b[1] - b[0], a[1] + rho[j] * b[2] - b[1]
        dips = older > newer * (1 + ROUNDING)
        if dips.any():
            found = Place(j + 4 + int(dips.argmax()), j + 2)
            last = found.n - 1
    return found


def pi_a_ceiling(
    scheme: PiecewiseScheme, terms: Terms, alpha: float, tau: Array
) -> tuple[float, Place]:
    """A constant of A2 for these entries, and the one that comes closest to needing it.

    An entry is at least a_k - b_k. Over the mean of the kernel of order `alpha`, that grows with
    the cell's distance, which is at least the length of the next cell.
    """
    lower = Terms(tuple(pair for pair in terms.pairs if pair[0] <= alpha))
    mean, moment = summed_integrals(lower, tau[1:-1], tau[:-2])
    entries = (mean - moment * _bends(scheme, tau)[:-1]) * (1 - (scheme.tolerance or 0))
    needed = cell_integrals(alpha, tau[1:-1], tau[:-2])[0] / entries
    k = int(needed.argmax()) + 1
    return float(needed.max()), Place(k + 2, k)


def _bends(scheme: PiecewiseScheme, tau: Array) -> Array:
    bend = scheme._bend()
    return np.zeros(len(tau) - 1) if bend is None else bend(tau[:-1], tau[1:])
