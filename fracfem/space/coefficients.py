"""The coefficients of the operator at the quadrature points: their checks and their extremes."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError, warn
from fracfem.problem.data import ProblemData
from fracfem.problem.fields import Field
from fracfem.space.galerkin import Galerkin


class Extremes(NamedTuple):
    diffusion: float  # the smallest eigenvalue of its symmetric part
    speed: float  # the largest
    kappa: float  # the largest


def diffusion_entries(data: ProblemData) -> dict[tuple[int, int], Field]:
    if isinstance(data.diffusion, Field):
        return {(i, i): data.diffusion for i in range(data.dim)}
    return {
        (i, j): entry
        for i, row in enumerate(data.diffusion)
        for j, entry in enumerate(row)
        if i == j or entry.constant != 0
    }


class Coefficients:
    def __init__(self, data: ProblemData, space: Galerkin) -> None:
        self._space = space
        self.wiggles = False  # until `warn_of_wiggles` finds otherwise
        self._scalar = isinstance(data.diffusion, Field) and space.conforming
        entries = diffusion_entries(data)
        velocity = data.velocity or ()
        self.vary = any(f.depends_on_time for f in (*entries.values(), *velocity, data.kappa))
        self._diffusion = {
            (i, j): self._bound(entry, space.diffusion_points(i) if i == j else space.rule.x)
            for (i, j), entry in entries.items()
            if i == 0 or not self._scalar
        }
        self._velocity = [self._bound(b, space.rule.x) for b in velocity]
        self._kappa = self._bound(data.kappa, space.rule.x)

    def extremes(self, t: float) -> Extremes:
        speed = np.sqrt(np.max(sum(b(t) ** 2 for b in self._velocity)))
        return Extremes(self.least_diffusion(t), float(speed), float(self._kappa(t).max()))

    def least_diffusion(self, t: float) -> float:
        """Raises InputError unless the diffusion is positive definite everywhere."""
        smallest = self._smallest_diffusion(t)
        least = float(smallest.min())
        if least <= 0:
            cell, point = np.unravel_index(np.argmin(smallest), smallest.shape)
            place = ", ".join(f"{c:.4g}" for c in self._space.rule.x[:, cell, point])
            raise InputError(
                f"The diffusion is not positive definite: near ({place})"
                f"{f' at t = {t:.6g}' if self.vary else ''} its smallest eigenvalue is "
                f"{least:.4g}. It must be greater than 0 everywhere."
            )
        return least

    def warn_of_wiggles(self, times: list[float]) -> None:
        """Central schemes oscillate where advection outruns diffusion across one cell."""
        if not self._velocity:
            return
        space, peclet = self._space, 0.0
        nodes = space.map.nodes(slice(None))
        for t in times if self.vary else times[:1]:
            b = np.array(
                [np.broadcast_to(b(t).mean(axis=1), nodes.shape[1]) for b in self._velocity]
            )
            square = (b**2).sum(axis=0)
            along = self._smallest_diffusion(t).mean(axis=1)
            if not self._scalar:
                form = sum(b[i] * a(t).mean(axis=1) * b[j] for (i, j), a in self._diffusion.items())
                along = np.maximum(along, form / np.where(square > 0, square, 1))
            reach = np.ptp((nodes * b[:, :, None]).sum(axis=0), axis=1)
            peclet = max(peclet, float((reach / (2 * space.degree * along)).max()))
        self.wiggles = peclet > 1 + 1e-9
        if self.wiggles:
            warn(
                f"The cell Péclet number reaches {peclet:.3g}. Above 1, steep layers make the "
                f"solution wiggle. Make the cells {peclet:.3g} times shorter along the flow."
            )

    def _smallest_diffusion(self, t: float) -> Array:
        values = {index: a(t) for index, a in self._diffusion.items()}
        if all(i == j for i, j in values):
            return reduce(np.minimum, values.values())
        shape = np.broadcast_shapes(*(a.shape for a in values.values()))
        matrix = np.zeros((*shape, self._space.dim, self._space.dim))
        for (i, j), a in values.items():
            matrix[..., i, j] += a / 2
            matrix[..., j, i] += a / 2
        if self._space.dim == 3:
            return np.linalg.eigvalsh(matrix)[..., 0]
        a, b, c = matrix[..., 0, 0], matrix[..., 1, 1], matrix[..., 0, 1]
        return (a + b) / 2 - np.hypot((a - b) / 2, c)

    def _bound(self, field: Field, x: Array) -> Callable[[float], Array]:
        if field.constant is None:
            return field.at(x, self._space.rule.cells)
        value = np.full((1, 1), field.constant)
        return lambda t: value
