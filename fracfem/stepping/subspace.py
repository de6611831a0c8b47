"""Steps of a linear problem inside a small subspace, which grows when a residual asks for it.

Each step is the Galerkin projection of the full one onto the vectors found so far. While its
residual is too large, one solve with that residual gives a new vector. The history is kept in
the few coordinates, and with data that separate in space and time, no step does work of full
size. Dirichlet data have vectors of their own, whose coordinates are prescribed.
"""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from fracfem.arrays import Array, Rows, padded
from fracfem.errors import SolveError
from fracfem.space.system import System
from fracfem.stepping.accuracy import Accuracy
from fracfem.stepping.shifts import Shifts
from fracfem.stepping.sketch import Sketch
from fracfem.stepping.solver import LEAST_NORM, Equation, Outcome, Solver, Stats

_TOLERANCE = 5e-10
_MOST_NOISE = 2e-9  # where rounding keeps the residual above this, steps of full size do better
_OVERHEAD = 2500  # of a new vector: as much as a solve with this many unknowns
_MOST_VECTORS = 400
_MOST_BYTES = 3e9


class Outgrown(Exception):
    """The subspace no longer pays."""


class Subspace(Solver):
    path = "subspace"
    STATE = ("vectors", "_prescribed", "_largest", "_noise", "_credit")

    def __init__(
        self,
        system: System,
        stats: Stats,
        accuracy: Accuracy,
        shift: float,
        steps: int,
        worth: float,
    ) -> None:
        """`shift` is about the run's least, and a step of the reference costs `worth` solves."""
        super().__init__(system, stats)
        self._accuracy, self._K = accuracy, system.product(system.K(0.0), accuracy.end)
        self._tolerance = _TOLERANCE / accuracy.growth()
        self._shifts = Shifts(
            system, stats, max(shift, -2 * accuracy.decay), max(accuracy.decay, 0.0)
        )
        self._sketch = Sketch(system, self._shifts.transposed())
        self._loads = system.load.vectors
        self._measured_loads = np.array([self._sketch(load) for load in self._loads])
        self._most = int(min(_MOST_VECTORS, len(system.free) / 2, _MOST_BYTES / 8 / system.size))
        self._largest, self._noise = LEAST_NORM, 0.0
        # What may be spent, in solves, without falling far behind the reference.
        self._credit, self._income = 0.15 * worth * steps + 40, 0.7 * worth
        self._clear()

    def _clear(self) -> None:
        #: The free ones are orthonormal in M, the prescribed ones on the fixed values.
        self.vectors = Rows(self.system.size, self._most + 2)
        self._prescribed = np.zeros(0, dtype=bool)
        self._free = np.zeros(0, dtype=np.intp)
        self._walls = Rows(len(self.system.fixed))
        self._reduced = np.zeros((2, 0, 0))  # M and K
        self._reduced_loads = Rows(len(self._loads))
        self._measured = Rows(self._sketch.size)  # M v and K v of each vector in turn
        self._observed: Rows | None = None

    def restored(self) -> None:
        vectors, prescribed = self.vectors.array, self._prescribed
        self._clear()
        for vector, fixed in zip(vectors, prescribed, strict=True):
            self._append(vector, fixed)

    def coordinates(self, u: Array) -> Array:
        y = self._wall_coordinates(u[self.system.fixed])
        inner = u[self.system.free]
        if inner.any():
            self._add_free(inner)
            y = np.append(
                y, (u - y @ self.vectors.array[:-1]) @ (self.system.M @ self.vectors.array[-1])
            )
        return y

    def expand(self, y: Array) -> Array:
        return y @ self.vectors.array[: len(y)]

    def norm(self, y: Array) -> float:
        return math.sqrt(max(float(y @ self._reduced[0, : len(y), : len(y)] @ y), 0.0))

    def observe(self, functionals: csr_array, y: Array) -> Array:
        if self._observed is None:
            self._observed = Rows(functionals.shape[0])
        for vector in self.vectors.array[len(self._observed) :]:
            self._observed.append(functionals @ vector)
        return y @ self._observed.array[: len(y)]

    def accept(self, tau: float, increment: Array) -> None:
        self._credit += self._income

    def step(self, y: Array, equation: Equation) -> Outcome:
        system, t = self.system, equation.t
        share = 1 - equation.theta
        target = self._wall_coordinates(equation.walls) if not system.walls.zero else None
        factors, rest = system.load.coefficients(t), system.load.rest(t)
        measured = factors @ self._measured_loads
        projected = np.zeros(0)
        if rest is not None:
            measured += self._sketch(rest)
        resistance = self._accuracy.resistance(equation.time)
        harm = max((self._shifts.lowest + max(self._accuracy.decay, 0.0)) / resistance, 1.0)
        self._largest = max(self._largest, self.norm(y))
        for attempt in range(self._most):
            rank = len(self.vectors)
            y, past = padded(y, rank), padded(equation.past, rank)
            load = self._reduced_loads.array @ factors
            if rest is not None:
                projected = np.append(projected, self.vectors.array[len(projected) :] @ rest)
                load += projected
            self._credit -= rank**3 / (5000 * system.size)
            increment = self._solve(y, past, load, target, equation)
            both = np.empty((rank, 2))  # the derivative, and the value at the offset point
            both[:, 0], both[:, 1] = equation.A0 * increment + past, y + share * increment
            size, solved, walls = self._sketch.read(measured - both.ravel() @ self._measured.array)
            scale = max(self._largest, self.norm(y + increment))
            harmless = min(size / resistance, solved * harm) <= self._tolerance * scale
            if harmless or solved <= min(self._noise, _MOST_NOISE / harm) * scale:
                return Outcome(increment, size, walls)
            self._credit -= (
                self._shifts.cost(equation.A0 / share) + rank / 100 + _OVERHEAD / system.size
            )
            if rank >= self._most or self._credit < 0:
                break
            derivative, value = (self.expand(column) for column in both.T)
            if attempt == 3:
                rounding = self._accuracy.rounding(value, t)
                self._noise = 2 * self._sketch.noise(system.free, rounding) / scale
            r = factors @ self._loads - system.M @ derivative - self._K @ value
            if rest is not None:
                r += rest
            try:
                self._add_free(self._shifts.solve(equation.A0 / share, r[system.free], rank))
            except SolveError:
                break
        raise Outgrown

    def _solve(
        self, y: Array, past: Array, load: Array, target: Array | None, equation: Equation
    ) -> Array:
        (M, K), A0, share = self._reduced, equation.A0, 1 - equation.theta
        increment, free = np.zeros(len(y)), self._free
        if target is not None:
            increment[self._prescribed] = (
                padded(target, len(y))[self._prescribed] - y[self._prescribed]
            )
        right = (load - M @ (A0 * increment + past) - K @ (y + share * increment))[free]
        if len(right):
            matrix = share * self._free_K
            matrix.ravel()[:: len(right) + 1] += A0
            *_, increment[free], singular = lapack.dgesv(matrix.T, right, overwrite_a=True)
            if singular:
                raise Outgrown
        return increment

    def _wall_coordinates(self, values: Array) -> Array:
        """The coordinates that give these fixed values, after adding a vector if need be."""
        known = self._walls.array
        y = known @ values
        left = values - y @ known
        size = np.linalg.norm(left)
        if size > 1e-14 * np.linalg.norm(values):
            if len(self.vectors) > self._most:
                raise Outgrown
            left -= (known @ left) @ known
            vector = np.zeros(self.system.size)
            vector[self.system.fixed] = left / np.linalg.norm(left)
            self._append(vector, prescribed=True)
            y = self._walls.array @ values
        return y

    def _add_free(self, values: Array) -> None:
        vector, V = np.zeros(self.system.size), self.vectors.array
        vector[self.system.free] = values / np.abs(values).max()
        weighted = self.system.M @ vector
        size = math.sqrt(vector @ weighted)
        for _ in range(3):
            vector -= ((V @ weighted) * ~self._prescribed) @ V
            weighted = self.system.M @ vector
            before, size = size, math.sqrt(max(vector @ weighted, 0.0))
            if size > before / 10:
                self._append(vector / size, prescribed=False)
                return
        raise Outgrown

    def _append(self, vector: Array, prescribed: bool) -> None:
        system = self.system
        self.vectors.append(vector)
        self._prescribed = np.append(self._prescribed, prescribed)
        self._walls.append(vector[system.fixed])
        V, images = self.vectors.array, (system.M @ vector, self._K @ vector)
        self._reduced = np.pad(self._reduced, ((0, 0), (0, 1), (0, 1)))
        M, K = self._reduced
        M[-1, -1] = 1.0  # and 0 against the other free vectors
        for k in range(len(V)) if prescribed else np.flatnonzero(self._prescribed):
            M[k, -1] = M[-1, k] = V[k] @ images[0]
        K[:, -1] = V @ images[1]
        K[-1] = K[:, -1] if system.symmetric else V @ (system.K(0.0).T @ vector)
        for image in images:
            self._measured.append(self._sketch(image))
        self._reduced_loads.append(self._loads @ vector)
        self._free = np.flatnonzero(~self._prescribed)
        self._free_K = np.ascontiguousarray(self._reduced[1][np.ix_(self._free, self._free)].T)
        self.stats["rank"] = len(V)
