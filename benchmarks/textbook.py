"""The textbook loop on scikit-fem: a default `splu` at each (Newton) step, the full history."""

from time import perf_counter

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass
from workloads import ALPHA

import fracfem as ff

THETA = ALPHA / 2


class Textbook:
    def __init__(self, workload):
        self.workload, self.times = workload, workload.times
        grid = [np.linspace(0, 1, workload.cells + 1)] * workload.dim
        mesh = (skfem.MeshTri if workload.dim == 2 else skfem.MeshTet).init_tensor(*grid)
        self.basis = basis = skfem.Basis(mesh, mesh.elem())
        self.M = mass.assemble(basis)
        numbers = workload.numbers
        self.K = numbers["diffusion"] * laplace.assemble(basis) - numbers["kappa"] * self.M
        self.free = np.arange(basis.N) if workload.insulated else mesh.interior_nodes()
        self.A = ff.kernels("alikhanov", ALPHA, self.times)
        self.initial = self.solve(self.M, self.load(lambda w: workload.initial(np.asarray(w.x))))

    def load(self, f, **fields):
        return skfem.LinearForm(lambda v, w: f(w) * v).assemble(self.basis, **fields)

    def solve(self, matrix, right):
        x = np.zeros(len(right))
        x[self.free] = splu(matrix[self.free][:, self.free].tocsc()).solve(right[self.free])
        return x

    def step(self, n, u, increments):
        """u^n - u^(n-1), from u = u^(n-1) and the earlier increments."""
        workload, A = self.workload, self.A[n - 1]
        t = THETA * self.times[n - 1] + (1 - THETA) * self.times[n]
        matrix = A[n - 1] * self.M + (1 - THETA) * self.K
        right = -self.M @ (A[: n - 1] @ increments[: n - 1]) - self.K @ u
        if workload.source:
            right += self.load(lambda w: workload.source(np.asarray(w.x), t))
        if not workload.reaction:
            return self.solve(matrix, right)
        (f, slope), increment = workload.reaction, np.zeros(len(u))
        jacobian = skfem.BilinearForm(lambda p, q, w: slope(np.asarray(w.v)) * p * q)
        while True:
            v = self.basis.interpolate(u + (1 - THETA) * increment)
            residual = right - matrix @ increment + self.load(lambda w: f(np.asarray(w.v)), v=v)
            change = self.solve(matrix - (1 - THETA) * jacobian.assemble(self.basis, v=v), residual)
            increment += change
            if np.abs(change).max() < 1e-6:  # so the error left is about 1e-12
                return increment


def run(workload, reference, samples=None):
    """Seconds, and the largest L2 distance from `reference` over the largest norm.

    With `samples`, only that many evenly spread steps are timed, each from the reference's levels.
    """
    began = perf_counter()
    loop = Textbook(workload)
    seconds, steps = perf_counter() - began, workload.steps
    increments = np.diff(reference, axis=0)
    chosen = (np.arange(samples) + 0.5) * steps // samples if samples else np.arange(steps)
    u, apart, largest = loop.initial, 0.0, 0.0
    for n in chosen.astype(int) + 1:
        u = reference[n - 1] if samples else u
        began = perf_counter()
        increment = loop.step(n, u, increments)
        seconds += (perf_counter() - began) * steps / len(chosen)
        if not samples:
            increments[n - 1] = increment
        u = u + increment
        difference = u - reference[n]
        apart, largest = max(apart, difference @ loop.M @ difference), max(largest, u @ loop.M @ u)
    return seconds, (apart / largest) ** 0.5
