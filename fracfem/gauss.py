"""Gauss rules for a discrete measure."""

import numpy as np

from fracfem.arrays import Array


def gauss_rule(points: Array, masses: Array, size: int) -> tuple[Array, Array]:
    """Nodes and positive weights that keep the first 2*size moments of the point masses.

    Lanczos on diag(points) gives the Jacobi matrix (Golub and Welsch, 1969).
    """
    total = masses.sum()
    vectors = [np.sqrt(masses / total)]
    while len(vectors) < size:
        basis = np.array(vectors)
        new = points * vectors[-1]
        before = np.linalg.norm(new)
        for _ in range(2):
            new -= (basis @ new) @ basis
        if np.linalg.norm(new) <= 1e-12 * before:  # the measure has no more points than this
            break
        vectors.append(new / np.linalg.norm(new))
    basis = np.array(vectors)
    nodes, modes = np.linalg.eigh((basis * points) @ basis.T)
    return np.clip(nodes, points.min(), points.max()), total * modes[0] ** 2
