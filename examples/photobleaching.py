"""Fluorescence recovers in a bleached spot on a disk (FRAP), against its Bessel series."""

from importlib.resources import files

import numpy as np
from scipy.special import j0, j1, jn_zeros

import fracfem as ff

alpha, diffusion, spot = 0.6, 0.1, 0.3

problem = ff.Problem(
    ff.refine(ff.read_mesh(files("fracfem") / "examples" / "disk.msh")),
    alpha,
    diffusion=diffusion,
    initial={"spot": 0.0, "rest": 1.0},
    boundary={"rim": ff.Neumann(0)},
)
solution = ff.solve(problem, ff.graded(end=10.0, steps=120), degree=2, save=[0.01, 0.1, 1.0])


def series(r, t):
    k = jn_zeros(1, 2000)
    decay = ff.mittag_leffler(alpha, -diffusion * k**2 * t**alpha)
    return 1 - spot**2 - np.sum(2 * spot * j1(k * spot) / (k * j0(k) ** 2) * j0(k * r) * decay)


print("     t  u at the centre   series")
for t in (0.1, 1.0, 10.0):
    print(f"{t:6}  {solution.probe([[0, 0]], t)[0]:15.5f}  {series(0, t):7.5f}")
print("Wrote", solution.write("results/photobleaching.pvd"))
