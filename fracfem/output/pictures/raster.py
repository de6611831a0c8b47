"""Triangles to pixels. Matplotlib's own way takes seconds on a large mesh, for every frame."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fracfem.arrays import Array

_BATCH = 1 << 19  # pairs of a triangle and a pixel that are tried at once


@dataclass(frozen=True)
class Raster:
    """`weights` takes values at the points to pixels; `owner` is each pixel's triangle, or -1."""

    weights: csr_array
    owner: Array
    extent: tuple[float, float, float, float]

    def image(self, values: Array) -> Array:
        """With the bottom row first, and NaN outside the mesh."""
        return np.where(self.owner < 0, np.nan, (self.weights @ values).reshape(self.owner.shape))


def rasterise(points: Array, triangles: Array, width: int, height: int) -> Raster:
    """Fill the image with the points' bounding box. A third coordinate points at the eye."""
    low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    x, y = ((points[:, :2] - low) / (high - low) * [width, height] - 0.5).T
    X, Y = x[triangles.T], y[triangles.T]
    left, bottom = np.ceil(X.min(axis=0)).astype(int), np.ceil(Y.min(axis=0)).astype(int)
    across = np.floor(X.max(axis=0)).astype(int) - left + 1
    counts = across * (np.floor(Y.max(axis=0)).astype(int) - bottom + 1)
    ax, ay, bx, by = X[1] - X[0], Y[1] - Y[0], X[2] - X[0], Y[2] - Y[0]
    area = ax * by - ay * bx
    counts[np.abs(area) < 1e-14] = 0
    first = np.cumsum(counts) - counts

    owner, shares = np.full(width * height, -1), np.zeros((width * height, 3))
    nearest = np.full(width * height, -np.inf)
    for batch in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(first // _BATCH)) + 1):
        k = np.repeat(batch, counts[batch])
        row, column = np.divmod(np.arange(len(k)) + first[batch[0]] - first[k], across[k])
        row, column = row + bottom[k], column + left[k]
        dx, dy = column - X[0, k], row - Y[0, k]
        a, b = (dx * by[k] - dy * bx[k]) / area[k], (dy * ax[k] - dx * ay[k]) / area[k]
        inside = np.flatnonzero((a >= -1e-9) & (b >= -1e-9) & (a + b <= 1 + 1e-9))
        k, a, b, pixel = k[inside], a[inside], b[inside], (row * width + column)[inside]
        local = np.column_stack([1 - a - b, a, b])
        if points.shape[1] == 3:
            nearness = (points[triangles[k], 2] * local).sum(axis=1)
            np.maximum.at(nearest, pixel, nearness)
            seen = nearness >= nearest[pixel]
            k, pixel, local = k[seen], pixel[seen], local[seen]
        owner[pixel], shares[pixel] = k, local
    weights = csr_array(
        (shares.ravel(), triangles[owner].ravel(), 3 * np.arange(len(owner) + 1)),
        shape=(len(owner), len(points)),
    )
    return Raster(weights, owner.reshape(height, width), (low[0], high[0], low[1], high[1]))
