"""Allen-Cahn with slow and fast phases, on steps chosen from a tolerance."""

import numpy as np

import fracfem as ff

problem = ff.Problem(
    ff.box((-1, 1), cells=64),
    alpha=0.9,
    diffusion=0.01,
    reaction="u - u^3",
    lipschitz=1,
    initial="0.53*x + 0.47*sin(-1.5*pi*x)",
    boundary={"*": ff.Neumann(0)},
)
solution = ff.solve(problem, ff.adaptive(end=120.0, tol=1e-3), degree=2)

steps = np.diff(solution.times)
for phase, t in (("fronts form", 1), ("fronts creep", 15), ("collapse", 47), ("at rest", 100)):
    print(f"{phase:<12}  t = {t:3}  step {steps[np.searchsorted(solution.times, t) - 1]:.2g}")
print(*solution.notes)
print("Wrote", solution.write("results/allen-cahn-adaptive.pvd"))
