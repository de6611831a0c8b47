"""Why a bound does not apply: what fails, where, and what would mend it."""

import math

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall.factor import longest_step
from fracfem.gronwall.hypotheses import Assumptions

#: Advice that only a caller who can pass `pi_a` should hear.
OR_MEASURE = ", or in Python pass pi_a='measured' to take the constant of this grid"


def of_kernels(found: Assumptions, *, offset: bool = True) -> list[str]:
    """Monotone kernels and, if `offset`, theta <= theta^(n)."""
    if found._monotone_failure:
        return [
            f"A1 fails {found._a1_fault(found._monotone_failure)}. Use 'l1', or 'alikhanov' with "
            "no step more than 7/4 times as long as the next."
        ]
    if offset and found.offset_failure:
        by_hand = found.a3_failure and not found._adaptive
        grid = "let the steps shrink more slowly, or " if by_hand else ""
        return [
            f"theta <= theta^(n) fails {found._offset_fault(found.offset_failure)}. To mend it, "
            f"{grid}use a scheme with a smaller offset, such as 'l1'."
        ]
    return []


def of_paper(found: Assumptions, tau: Array, pi_a: float, Lambda: float, proven: bool) -> list[str]:
    """The further hypotheses of the paper's theorem. `proven` says whose constant `pi_a` is."""
    reasons = []
    if found.alpha == 1:
        reasons.append(
            "A1 needs positive kernels and so alpha < 1; at alpha = 1 there is no memory. "
            "The sharp bound does not need that."
        )
    elif found.a1_failure and not found._monotone_failure:
        reasons.append(
            f"A1 fails {found._a1_fault(found.a1_failure)}. Use a kernel without zeros, or the "
            "sharp bound, which allows them."
        )
    if found.a2_failure:
        reasons.append(
            f"A2 fails at {found._at(found.a2_failure.n)}: an entry is not positive, so no pi_A "
            "will do. Use 'l1' or 'alikhanov'."
        )
    elif proven and found.a3_failure:
        remedy = f"Let the steps shrink more slowly{OR_MEASURE}."
        if found._adaptive:
            remedy = "The sharp bound does not need A3."
        reasons.append(
            f"A3 fails {found._a3_fault(found.a3_failure)}, while pi_A = {pi_a:.4g} is proven up "
            f"to rho = {found._max_rho:g}. {remedy}"
        )
    elif found.pi_a > pi_a * (1 + 1e-9):
        reasons.append(
            f"A2 fails with the scheme's pi_A = {pi_a:.6g}: {found._at(found.pi_a_place.n)} needs "
            f"{found.pi_a:.6g}. Correct the scheme's pi_a{OR_MEASURE}."
        )
    limit = longest_step(found.alpha, pi_a, Lambda)
    if tau.max() > limit and math.isfinite(pi_a * Lambda):
        n = int(np.argmax(tau > limit)) + 1
        reasons.append(
            f"The step restriction fails from {found._at(n)}: with Lambda = {Lambda:.4g} no step "
            f"may be longer than {limit:.3g}, and the longest is {tau.max():.3g}. Use more steps."
        )
    return reasons


def of_sharp(found: Assumptions, mu: Array, outrun: int | None) -> list[str]:
    if outrun is None or not math.isfinite(mu[outrun - 1]):
        return []
    rate = (1 - found.theta[outrun - 1]) * mu[outrun - 1]
    return [
        f"The {found._at(outrun)} is too long: A_0 = {found._A0[outrun - 1]:.4g} must be above "
        f"(1 - theta) mu = {rate:.4g}, where mu is the rate of growth. Use more steps."
    ]
