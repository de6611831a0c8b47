"""A mode decays on the unit square, with its error under the Grönwall bound."""

import fracfem as ff

problem = ff.Problem(
    mesh=ff.box((0, 1), (0, 1), cells=24),
    alpha=0.7,
    kappa=0.2,
    initial="sin(pi*x) * sin(pi*y)",
    exact="mittag_leffler(alpha, (0.2 - 2*pi^2) * t^alpha) * sin(pi*x) * sin(pi*y)",
)
solution = ff.solve(problem, ff.graded(end=1.0, steps=100), degree=2, save=26)
print(ff.gronwall.error(solution))
print("Wrote", solution.write("results/decay-2d.pvd"))
