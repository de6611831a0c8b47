"""The largest bound over the largest error, as the Markdown tables of docs/bounds.md.

For `error`, the solution is (1 + t^alpha / Gamma(1 + alpha) + t^3) sin x on (0, pi), with 128
steps on the automatic grid. For `time_error` it is the decay of sin(pi x) on (0, 1). Both run to
T = 1. Run: python benchmarks/sharpness.py
"""

import math

import numpy as np

import fracfem as ff


def report(alpha: float, kappa: float, scheme: str) -> ff.gronwall.Bound:
    problem = ff.Problem(
        ff.box((0, math.pi), cells=256),
        alpha,
        kappa=kappa,
        manufactured="(1 + t^alpha / gamma(1 + alpha) + t^3) * sin(x)",
    )
    solution = ff.solve(problem, ff.graded(1, 128), scheme=scheme, degree=2, save="all")
    return ff.gronwall.error(solution)


def cells(bound: ff.gronwall.Bound) -> list[str]:
    largest = bound.value.max()
    excess = bound.log10_paper.max() - math.log10(largest)
    sharp = "none" if bound.sharp is None else f"{bound.sharp.max() / largest:.2f}"
    return [f"10^{excess:.1f}" + ("" if bound.applies else " †"), sharp]


def residual_ratio(alpha: float, scheme: str, time: object) -> float:
    """The sine is an eigenvector of the mesh's own operator, so the error in time is known."""
    cells = 64
    cosine = math.cos(math.pi / cells)
    rate = 6 * cells**2 * (1 - cosine) / (2 + cosine)
    problem = ff.Problem(ff.box((0, 1), cells=cells), alpha, initial="sin(pi*x)")
    solution = ff.solve(problem, time, scheme=scheme)
    exact = solution.norms[0] * ff.mittag_leffler(alpha, -rate * solution.times**alpha)
    return ff.gronwall.time_error(solution).bound.max() / np.abs(solution.norms - exact).max()


def main() -> None:
    print("| α | κ | L1, paper | L1, sharp | Alikhanov, paper | Alikhanov, sharp |")
    print("|---" * 6 + "|")
    for alpha in (0.3, 0.5, 0.8):
        for kappa in (0, 0.5, 2):
            row = [c for scheme in ("l1", "alikhanov") for c in cells(report(alpha, kappa, scheme))]
            print("|", " | ".join([f"{alpha}", f"{kappa}", *row]), "|")
    print("\n† The step restriction fails, so the figure is the formula's value and no bound.")

    print("\n| α | L1, 256 steps | L1, tol 1e-4 | Alikhanov, 256 steps | Alikhanov, tol 1e-4 |")
    print("|---" * 5 + "|")
    grids = ff.graded(1, 256), ff.adaptive(1, 1e-4)
    for alpha in (0.2, 0.5, 0.9):
        ratios = [residual_ratio(alpha, s, time) for s in ("l1", "alikhanov") for time in grids]
        print(f"| {alpha} |", " | ".join(f"{ratio:.1f}" for ratio in ratios), "|")


if __name__ == "__main__":
    main()
