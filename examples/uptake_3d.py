"""A solute enters a cube through a patch on one face, in 3D."""

import fracfem as ff

problem = ff.Problem(
    ff.box((0, 1), (0, 1), (0, 1), cells=8, shape="tensor"),
    alpha=0.6,
    diffusion=0.5,
    boundary={"back": ff.Dirichlet("t * sin(pi*x) * sin(pi*y)")},
)
solution = ff.solve(problem, ff.graded(end=1.0, steps=40), degree=2, save=11)

for face, flux in solution.fluxes.items():
    print(f"flux out of {face:<6} at t = {solution.flux_times[-1]:.3f}: {flux[-1]:7.4f}")
print("Wrote", solution.write("results/uptake-3d.pvd"))
