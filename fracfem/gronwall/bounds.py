"""The stability bound and the error bound of section 4 of the paper, and their sharp forms."""

from dataclasses import replace

import numpy as np

from fracfem import checks
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.gronwall import factor, levels, reasons
from fracfem.gronwall.consistency import consistency
from fracfem.gronwall.forcing import forcing
from fracfem.gronwall.growth import growth
from fracfem.gronwall.hypotheses import Assumptions
from fracfem.gronwall.inspection import inspect
from fracfem.gronwall.march import Majorants
from fracfem.gronwall.report import Bound
from fracfem.stepping.solution import Solution
from fracfem.stepping.threads import one_thread


def stability(solution: Solution, *, pi_a: str = "proven") -> Bound:
    """Hold |u_h^n| against the paper's stability bound and the sharp one, at every level.

    `pi_a` is "proven" for the scheme's own constant of A2, or "measured" for the least one on
    this grid. A scheme that states none has it measured.
    """
    levels.check_solution(solution)
    pi_a = checks.choice(pi_a, "pi_a", ("proven", "measured"))
    system, record = solution._system, solution._record
    with one_thread():
        g, slope = forcing(system, record["t"][1:])
        value, uncovered = _norms(solution), _walls_not_zero(solution)
        return _bound("stability", solution, value, record["norm"][0], g, slope, pi_a, uncovered)


def error(solution: Solution, *, pi_a: str = "proven") -> Bound:
    """Hold |u_h^n - R_h u(t_n)| against the paper's error bound and the sharp one.

    The problem needs `exact` or `manufactured`. Unless every level was saved, this solves the
    problem once more. `pi_a` is as for `stability`.
    """
    levels.check_solution(solution)
    pi_a = checks.choice(pi_a, "pi_a", ("proven", "measured"))
    exact, record = solution._system.data.exact, solution._record
    if exact is None:
        raise InputError(
            "The error bound needs the exact solution. Give exact or manufactured in the "
            "problem, or use gronwall.time_error, which needs neither."
        )
    with one_thread():
        e, ritz, g, slope = consistency(solution, exact)
        bound = _bound("error", solution, e[record.shown], e[0], g, slope, pi_a, [])
    noise = levels.replay_noise(solution)
    return replace(bound, ritz=ritz[record.shown], _full_value=solution.errors, _noise=noise)


def _bound(
    kind: str,
    solution: Solution,
    value: Array,
    start: float,
    g: Array,
    slope: float,
    choice: str,
    uncovered: list[str],
) -> Bound:
    """Both bounds for a sequence that begins with the norm `start` and is driven by g."""
    record, terms = solution._record, solution._system.data.terms
    times, tau, shown = record["time"], record["tau"][1:], record.shown
    g = g + record["residual"][1:]
    mu, Lambda, unknown = growth(solution, slope)
    majorants = Majorants(start, g, mu)
    scheme = solution._settings.scheme
    found = inspect(scheme, terms, times, tau, 2, majorants, measure=choice == "measured")
    found = replace(found, _breaks=tuple(solution.breaks), _adaptive=levels.is_adaptive(solution))

    shared = [*uncovered, *unknown]
    if not np.isfinite(g).all():
        where = "0" if kind == "stability" else "the projection of the exact solution"
        shared.append(f"The reaction is not finite at {where}. Define it for those values too.")
    pi_a, proven = found._constant(choice)
    paper_reasons = shared + reasons.of_kernels(found)
    paper_reasons += reasons.of_paper(found, tau, pi_a, Lambda, proven)
    # The offset that several orders call for can pass theta^(n) on any grid. The proof of the
    # sharp bound does not need that condition, which only keeps it from growing needlessly.
    sharp_reasons = shared + reasons.of_kernels(found, offset=len(terms.pairs) == 1)
    sharp_reasons += [] if unknown else reasons.of_sharp(found, mu, majorants.outrun)
    log10_paper = factor.log10_product(
        factor.log10_factor(found.alpha, times[shown], pi_a, found.rho, Lambda),
        (start + 2 * np.maximum.accumulate(majorants.z))[shown],
    )
    return Bound(
        _kind=kind,
        times=times[shown],
        value=value,
        log10_paper=log10_paper,
        sharp=None if sharp_reasons else np.array(majorants.w)[shown],
        reasons=tuple(paper_reasons),
        sharp_reasons=tuple(sharp_reasons),
        pi_a=pi_a,
        rho=found.rho,
        Lambda=Lambda,
        assumptions=found,
        notes=_notes(found, len(terms.pairs)),
        _noise=levels.LEVEL_ROUNDING * record["norm"].max(),
    )


def _norms(solution: Solution) -> Array:
    """`solution.norms`, or the norm of a frame that has grown since the run recorded it."""
    value, record = np.array(solution.norms, dtype=float), solution._record
    ceilings = record["norm"] + levels.SOLVER_SPREAD * record["norm"].max()
    for row, frame in levels.saved_levels(solution).items():
        n, norm = np.searchsorted(record.shown, row), solution._system.norm(frame)
        if not norm <= ceilings[row]:
            value[n] = np.maximum(value[n], norm)
    return value


def _walls_not_zero(solution: Solution) -> list[str]:
    walls = solution._system.walls
    if walls.zero:
        return []
    # A formula such as sin(pi x) vanishes at x = 1 only to rounding.
    tiny = levels.LEVEL_ROUNDING / 10 * max(np.abs(frame).max() for frame in solution.frames)
    for t in levels.wall_times(solution)[: 1 if walls.constant else None].tolist():
        if np.abs(walls(t)).max() > tiny:
            return [
                f"Dirichlet data that are not 0 (at t = {t:.4g}) are not covered, because they "
                "feed the norm. Subtract a function with these values, or use the error bound."
            ]
    return []


def _notes(found: Assumptions, orders: int) -> tuple[str, ...]:
    notes = []
    if orders > 1:
        notes.append(f"Of the several orders, A2 and E_alpha take alpha = {found.alpha:.6g}.")
    if np.ptp(found.theta) > 0:
        notes.append(
            f"The offset varies from {found.theta.min():.4g} to {found.theta.max():.4g}. The "
            "paper fixes it; its proofs carry over step by step."
        )
    return tuple(notes)
