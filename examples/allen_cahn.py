"""Two phases separate and coarsen on a square: the time-fractional Allen-Cahn equation."""

import fracfem as ff

problem = ff.Problem(
    ff.box((0, 1), (0, 1), cells=32),
    alpha=0.8,
    diffusion=0.03**2,
    reaction="u - u^3",
    lipschitz=1,
    initial="0.1*cos(3*pi*x)*cos(2*pi*y) + 0.08*cos(pi*x)*cos(4*pi*y) + 0.05*cos(2*pi*x)",
    boundary={"*": ff.Neumann(0)},
)
solution = ff.solve(problem, ff.graded(end=20.0, steps=100, grading=2), degree=2, save=21)
print(f"The norm grows from {solution.norms[0]:.3f} to {solution.norms[-1]:.3f}.")
print("Wrote", solution.write("results/allen-cahn.pvd"))
