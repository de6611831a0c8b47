"""Which cell holds a point, and where in it."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.space.geometry import batches, cell_nodes, determinants, local_nodes
from fracfem.space.shapes import Shape, shape_of

SLACK = 1e-8  # how far outside a cell a point may be, as a share of the cell's thickness
ROUNDING = 8 * np.finfo(float).eps  # and as a share of its own coordinates
_PAIRS = 1 << 16  # the most pairs of point and cell that are compared at once


def locate(mesh: Any, points: Array) -> tuple[Array, Array]:
    """The cell of each of `points` `(n, dim)`, -1 if it is in none, and its reference point."""
    shape, order = shape_of(mesh)
    cells, places = np.full(len(points), -1), np.zeros(points.shape)
    best = np.full(len(points), np.inf)
    # In a strongly bent cell, Newton's method from the centre can run to a root outside it.
    for from_nodes in (False, True)[: 1 if shape.simplex and order == 1 else 2]:
        lost = np.flatnonzero(cells < 0)
        for which, cell, place, excess in matches(mesh, points[lost], from_nodes=from_nodes):
            ranking = np.argsort(excess)
            chosen = ranking[np.unique(which[ranking], return_index=True)[1]]
            chosen = chosen[excess[chosen] < best[lost[which[chosen]]]]
            found = lost[which[chosen]]
            cells[found], places[found], best[found] = cell[chosen], place[chosen], excess[chosen]
    return cells, places


def matches(mesh: Any, points: Array, *, from_nodes: bool = False) -> Iterator[tuple[Array, ...]]:
    """Batches of (point, cell, reference point, excess) for each cell that holds a point.

    The excess is the reference distance outside the cell, negative inside.
    """
    shape, order = shape_of(mesh)
    centre = shape.places(1).mean(axis=0) / 2
    starts = 0.45 * shape.places(2) + 0.1 * centre if from_nodes else [centre]
    for batch in batches(mesh.nelements if len(points) else 0, _PAIRS):
        low, high = bounding_boxes(mesh, batch)
        for which, cells in _pairs(points.T, low, high):
            cells = cells + batch.start
            nodes = local_nodes(mesh, cells)
            targets = points[which] - mesh.doflocs.T[mesh.t[0, cells]]
            for start in starts:
                places, inverses = _invert(shape, order, nodes, targets, start)
                normals, offsets = _walls(shape)
                excess = places @ normals.T - offsets
                noise = np.abs(normals @ inverses) @ np.abs(points[which, :, None]) * ROUNDING
                inside = (excess <= SLACK + np.minimum(noise[..., 0], 0.1)).all(axis=1)
                yield which[inside], cells[inside], places[inside], excess[inside].max(axis=1)


def bounding_boxes(mesh: Any, cells: Array | slice) -> tuple[Array, Array]:
    """The lower and upper corners `(dim, cells)` of boxes that surely hold the cells."""
    shape, order = shape_of(mesh)
    numbers = cell_nodes(mesh)[:, cells]
    nodes = np.stack([x[numbers] for x in mesh.doflocs])
    if order == 2:
        nodes = nodes[:, :1] + _to_bezier(shape) @ (nodes - nodes[:, :1])
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    margin = 4 * SLACK * (high - low) + ROUNDING * np.maximum(-low, high)
    return low - margin, high + margin


@cache
def _to_bezier(shape: Shape) -> Array:
    """From nodes to Bézier control points, whose hull holds the curved cell."""
    places = shape.places(2)
    if shape.simplex:
        places = np.column_stack([places, 2 - places.sum(axis=1)])
        factors = np.where(places.max(axis=1) == 1, 2, 1)
    else:
        factors = 2 ** (places == 1).sum(axis=1)
        places = np.column_stack([places, 2 - places])
    return np.linalg.inv(factors * ((places[:, None] / 2) ** places).prod(axis=-1))


@cache
def _walls(shape: Shape) -> tuple[Array, Array]:
    """The reference cell as normals @ X <= offsets."""
    upper = np.ones((1, shape.dim)) if shape.simplex else np.eye(shape.dim)
    return np.vstack([-np.eye(shape.dim), upper]), np.repeat([0, 1], [shape.dim, len(upper)])


def _pairs(points: Array, low: Array, high: Array) -> Iterator[tuple[Array, Array]]:
    """The pairs of a point and a box that holds it, by halving the points until few are left.

    Nothing here has a length scale, so grading and stretching do not matter.
    """
    near = (points >= low.min(axis=1)[:, None]) & (points <= high.max(axis=1)[:, None])
    stack = [(np.flatnonzero(near.all(axis=0)), np.arange(low.shape[1]))] if near.any() else []
    while stack:
        which, boxes = stack.pop()
        if len(which) == 0:
            continue
        x = points[:, which]
        first, last = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
        boxes = boxes[((low[:, boxes] <= last) & (high[:, boxes] >= first)).all(axis=0)]
        if len(which) * len(boxes) > _PAIRS:
            ranking = np.argsort(x[(last - first).argmax()])
            stack += [(which[half], boxes) for half in np.array_split(ranking, 2)]
            continue
        holds = np.ones((len(which), len(boxes)), dtype=bool)
        for axis, coordinate in enumerate(x[:, :, None]):
            holds &= (coordinate >= low[axis, boxes]) & (coordinate <= high[axis, boxes])
        rows, columns = np.nonzero(holds)
        if len(rows):
            yield which[rows], boxes[columns]


def _invert(
    shape: Shape, order: int, nodes: Array, targets: Array, start: Array
) -> tuple[Array, Array]:
    """Newton's method: reference points, NaN where it fails, and inverse Jacobians there."""
    affine = shape.simplex and order == 1
    found = np.full(targets.shape, np.nan)
    inverses = np.zeros((len(targets), shape.dim, shape.dim))
    # Each axis in units of the cell's own extent, so that no size overflows a determinant.
    extent = np.maximum(np.abs(nodes).max(axis=1), np.finfo(float).tiny)
    nodes, targets = (nodes / extent[:, None]).transpose(0, 2, 1), targets / extent
    active, places = np.arange(len(targets)), np.tile(start, (len(targets), 1))
    for _ in range(40):
        values, gradients = shape.tabulate(order, places)
        residual = targets[active] - (nodes[active] @ values[..., None])[..., 0]
        jacobian = nodes[active] @ gradients
        regular = np.abs(determinants(jacobian)) > 1e-15
        jacobian[~regular] = np.eye(shape.dim)
        inverse = np.linalg.inv(jacobian)
        step = (inverse @ residual[..., None])[..., 0]
        done = regular if affine else np.abs(residual).max(axis=1) < 1e-13
        found[active[done]] = (places + step)[done]
        inverses[active[done]] = inverse[done] / extent[active[done], None]
        moved = np.clip(places + step, -0.25, 1.25)
        # An iterate that only the clipping holds back belongs to a point outside.
        held = (np.abs(moved - places).max(axis=1) < 1e-3 * np.abs(step).max(axis=1)) | ~regular
        active, places = active[~done & ~held], moved[~done & ~held]
        if len(active) == 0:
            break
    return found, inverses
