"""The two scalar sequences behind the bounds, marched through the scheme's own history."""

import math

import numpy as np

from fracfem.arrays import Array
from fracfem.schemes.history import Step

_OVERFLOW = 1e300


class Majorants:
    """`z[n]` is the sum of P^(n)_{n-j} g^j, which solves D z = g. `w` is the sharp bound.

    With Re L >= -mu, a step of D u + L u = g is u^n = R(L) u^(n-1) + (A0 + (1-theta) L)^-1 (rest
    + g), where R(l) = (A0 - A1 - theta l) / (A0 + (1-theta) l) and, under A1, `rest` combines the
    older levels with weights that are not negative. R maps the half-plane onto a disc, so von
    Neumann's inequality gives |R(L)| <= max(R(-mu), theta / (1-theta)). w takes every norm at
    its largest.

    `outrun` is the first step with A0 <= (1-theta) mu, from which on w is infinite.
    """

    def __init__(self, start: float, g: Array, mu: Array) -> None:
        self._g, self._mu = g.tolist(), mu.tolist()
        self.z, self.w = [0.0], [float(start)]
        self.outrun: int | None = None

    def __call__(self, n: int, step: Step) -> Array:
        """The increments of z and w in step n."""
        theta, A0, A1 = map(float, step[:3])
        z_past, w_past = step.past.tolist()
        g, mu, w = self._g[n - 1], self._mu[n - 1], self.w[-1]
        dz, dw = (g - z_past) / A0, math.inf
        pivot = A0 - (1 - theta) * mu
        if pivot > 0:
            stiff = theta / (1 - theta) - (A0 - A1 + theta * mu) / pivot
            dw = (mu * w + g - w_past) / pivot + max(stiff, 0.0) * w
        elif self.outrun is None:
            self.outrun = n
        if not abs(dw) * max(A0, 1.0) < _OVERFLOW:
            dw, w = 0.0, math.inf
        z = self.z[-1]
        if not abs(dz) * max(A0, 1.0) < _OVERFLOW:
            dz, z = 0.0, math.inf
        self.z.append(z + dz)
        self.w.append(max(w + dw, 0.0))
        return np.array([dz, dw])
