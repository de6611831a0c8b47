"""Decay under a sum of two fractional derivatives, beside that under each alone."""

from dataclasses import replace

import fracfem as ff

problem = ff.Problem(
    ff.box((0, 1), cells=32),
    alpha=ff.MultiTerm({0.8: 1.0, 0.3: 2.0}),
    diffusion="5 / pi^2",
    initial="sin(pi*x)",
)
time = ff.graded(end=1.0, steps=200)
solution = ff.solve(problem, time, degree=2)

print(f"D^0.8 + 2 D^0.3: u(0.5, 1) = {solution.probe([[0.5]])[0]:.5f}")
for order in (0.8, 0.3):
    single = ff.solve(replace(problem, alpha=order), time, degree=2)
    print(f"D^{order} alone:     u(0.5, 1) = {single.probe([[0.5]])[0]:.5f}")
print("Wrote", solution.write("results/multi-term.pvd"))
