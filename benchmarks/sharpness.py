"""The largest error bound over the largest error, as a Markdown table.

The solution is (1 + t^alpha / Gamma(1 + alpha) + t^3) sin x on (0, pi), up to T = 1, with 128
steps on the automatic grid and 256 cells of degree 2. Run: python benchmarks/sharpness.py
"""

import math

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


def main() -> None:
    print("| α | κ | L1, paper | L1, sharp | Alikhanov, paper | Alikhanov, sharp |")
    print("|---" * 6 + "|")
    for alpha in (0.3, 0.5, 0.8):
        for kappa in (0, 0.5, 2):
            row = [c for scheme in ("l1", "alikhanov") for c in cells(report(alpha, kappa, scheme))]
            print("|", " | ".join([f"{alpha}", f"{kappa}", *row]), "|")
    print("\n† The step restriction fails, so the figure is the formula's value and no bound.")


if __name__ == "__main__":
    main()
