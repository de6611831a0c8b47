"""Two modes decay on an interval. The data are Python functions here, in place of formulas."""

import numpy as np

import fracfem as ff

alpha = 0.5


def exact(x, t):
    return sum(
        size * ff.mittag_leffler(alpha, -((k * np.pi) ** 2) * t**alpha) * np.sin(k * np.pi * x[0])
        for k, size in ((1, 1.5), (3, -0.5))
    )


problem = ff.Problem(ff.box((0, 1), cells=64), alpha, initial=lambda x: exact(x, 0), exact=exact)
solution = ff.solve(problem, ff.graded(end=1.0, steps=400), degree=2)
print(f"u(0.5, 1) = {solution.probe([[0.5]])[0]:.7f}, largest error {solution.errors.max():.1e}")
print("Wrote", solution.write("results/decay-1d.pvd"))
