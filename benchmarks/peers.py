"""The same work in NGSolve and in pycaputo, which the extra `benchmark` installs."""

from time import perf_counter

import numpy as np
from workloads import ALPHA

import fracfem as ff


def ngsolve_loop(workload, reference, threads, steps=None):
    """The pulsing source on the same triangles. Seconds, and the distance from `reference`.

    The load is assembled once, and the Cholesky factors keep their ordering from step to step.
    """
    import ngsolve as ng
    from netgen.meshing import Mesh

    began = perf_counter()
    box, grid = ff.box((0, 1), (0, 1), cells=workload.cells), Mesh(dim=2)
    grid.AddPoints(np.ascontiguousarray(box.p.T))
    for dim, cells in ((2, box.t), (1, box.facets[:, box.boundary_facets()])):
        region = grid.AddRegion("all", dim)
        grid.AddElements(dim, region, np.ascontiguousarray(cells.T, dtype=np.int32), base=0)
    ng.SetNumThreads(threads)
    theta, times, x, y = ALPHA / 2, workload.times, ng.x, ng.y
    with ng.TaskManager():
        space = ng.H1(ng.Mesh(grid), order=1, dirichlet="all")
        (p, q), free = space.TnT(), space.FreeDofs()
        points = [(1 / 6, 1 / 6), (2 / 3, 1 / 6), (1 / 6, 2 / 3)]  # the rule of the other loops
        dx = ng.dx(intrules={ng.TRIG: ng.IntegrationRule(points, [1 / 6] * 3)})
        M = ng.BilinearForm(p * q * dx, symmetric=True).Assemble().mat
        K = ng.BilinearForm((ng.grad(p) * ng.grad(q) - p * q) * dx, symmetric=True).Assemble().mat
        bump = 16 * x * (1 - x) * y * (1 - y) * ng.exp(x - y)
        spot = 10 * ng.exp(-40 * ((x - 0.3) ** 2 + (y - 0.6) ** 2))
        start, load = (ng.LinearForm(f * q * dx).Assemble().vec for f in (bump, spot))
        u, past, right, increment = (load.CreateVector() for _ in range(4))
        matrix = M.CreateMatrix()
        matrix.AsVector().data = M.AsVector()
        inverse = matrix.Inverse(free, inverse="sparsecholesky")
        u.data = inverse * start
        A, increments = ff.kernels("alikhanov", ALPHA, times), np.zeros((workload.steps, len(u)))
        for n in range(1, (steps or workload.steps) + 1):
            t = theta * times[n - 1] + (1 - theta) * times[n]
            A0 = float(A[n - 1, n - 1])
            matrix.AsVector().data = A0 * M.AsVector() + (1 - theta) * K.AsVector()
            inverse.Update()
            past.FV().NumPy()[:] = A[n - 1, : n - 1] @ increments[: n - 1]
            right.data = float(1 + np.sin(6 * t)) * load - M * past - K * u
            increment.data = inverse * right
            u.data += increment
            increments[n - 1] = increment.FV().NumPy()
    seconds, final = perf_counter() - began, u.FV().NumPy()
    return seconds, np.linalg.norm(final - reference[n]) / np.linalg.norm(reference[0])


def pycaputo_solve(method, matrix, initial, steps, grading):
    """Times and levels of D^alpha y = matrix y, with pycaputo's own solver and the Jacobian."""
    from pycaputo.controller import make_graded_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode import caputo
    from pycaputo.stepping import evolve

    control = make_graded_controller(0.0, 1.0, steps, r=grading)
    stepper = getattr(caputo, method)(
        ds=(CaputoDerivative(ALPHA),) * len(initial),
        control=control,
        source=lambda t, y: matrix @ np.atleast_1d(y),
        source_jac=lambda t, y: matrix if len(matrix) > 1 else matrix[0],
        y0=(initial,),
    )
    events = [e for e in evolve(stepper, dtinit=control.dtinit) if isinstance(e, StepCompleted)]
    return np.array([e.t for e in events]), np.array([e.y for e in events])
