"""On which nonuniform grids do the recombined BDF2-like kernels meet A1 and A2?

Liao, McLean and Zhang (SIAM J. Numer. Anal. 57, 2019) leave this open. The map is numerical
evidence from two families of grids with 24 steps. It proves nothing about other grids.

Run: python examples/bdf2_recombination_map.py [PICTURE.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

import fracfem as ff

STEPS = 24
ALPHAS = np.linspace(0.02, 0.98, 25)
RATIOS = 2 ** np.linspace(-1.25, 1.25, 41)
OTHER_ETAS = np.linspace(0, 0.98, 50)
COLOURS = {"no η tried works": "#eeeeee", "another constant η works": "#f2c078"}
COLOURS["the paper's η works"] = "#2a6f97"


def geometric(ratio):
    """Each step is `ratio` times the next."""
    return np.append(0, np.cumsum(ratio ** -np.arange(STEPS, dtype=float)))


def alternating(ratio):
    """The first step is `ratio` times the second, and the pair repeats."""
    return np.append(0, np.cumsum(np.resize([ratio, 1.0], STEPS)))


def verdict(alpha, times):
    """The least pi_A with the eta of the last row, NaN if A1 fails; and whether any eta works."""
    A = ff.kernels("bdf2", alpha, times)
    found = ff.gronwall.assumptions(ff.gronwall.recombine(A).A, alpha, times)
    if found.a1 and found.a2:
        return found.pi_a, True
    return np.nan, any(monotone(ff.gronwall.recombine(A, eta).A) for eta in OTHER_ETAS)


def monotone(A):
    """A1 alone, which is quicker. On a finite grid it implies A2 with some constant."""
    return (A[:, 0] > 0).all() and (np.tril(A[:, :-1] * (1 - 1e-11) - A[:, 1:], -1) <= 0).all()


def main(path="bdf2-recombination-map.png"):
    figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), sharey=True, layout="constrained")
    panels = {"Constant ratio": geometric, "Alternating long and short steps": alternating}
    for axis, (title, grid) in zip(axes, panels.items(), strict=True):
        results = np.array([[verdict(alpha, grid(r)) for r in RATIOS] for alpha in ALPHAS])
        pi_a, works = results[..., 0], np.isfinite(results[..., 0])
        colours = ListedColormap(list(COLOURS.values()))
        axis.pcolormesh(RATIOS, ALPHAS, works + results[..., 1], cmap=colours, vmin=0, vmax=2)
        axis.set(xscale="log", title=title, xlabel=r"step ratio $\tau_1/\tau_2$")
        axis.set_xticks([0.5, 0.7, 1, 1.4, 2], ["0.5", "0.7", "1", "1.4", "2"])
        axis.minorticks_off()
        always = RATIOS[works.all(axis=0)]
        print(
            f"{title}: the paper's eta works at every alpha for ratios from {always.min():.2f} "
            f"to {always.max():.2f}. Wherever it works, pi_A <= {np.nanmax(pi_a):.3f}."
        )
    axes[0].set_ylabel("α")
    figure.suptitle(f"A1 and A2 for the recombined BDF2-like kernels: evidence from {STEPS} steps")
    handles = [Patch(color=colour, label=label) for label, colour in COLOURS.items()]
    figure.legend(handles=handles[::-1], loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:2])
