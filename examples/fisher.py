"""A population invades an interval: the time-fractional Fisher equation."""

import fracfem as ff

problem = ff.Problem(
    ff.box((0, 8), cells=100),
    alpha=0.8,
    diffusion=0.05,
    reaction="u * (1 - u)",
    initial="exp(-4*x^2)",
    boundary={"*": ff.Neumann(0)},
)
probes = [[2], [4], [6]]
solution = ff.solve(problem, ff.graded(end=12.0, steps=300, grading=1.3), degree=2, probes=probes)

for (x,), u in zip(probes, solution.probe_values.T, strict=True):
    passed = solution.times[u >= 0.5]
    print(f"The front is at x = {x}", f"at t = {passed[0]:.1f}" if len(passed) else "later")
print("Wrote", solution.write("results/fisher.pvd"))
