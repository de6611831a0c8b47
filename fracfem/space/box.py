"""Uniform meshes of intervals, rectangles and bricks, with named sides."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import skfem

from fracfem import limits
from fracfem.arrays import Array
from fracfem.errors import InputError, unknown
from fracfem.space.topology import prime

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))

# The cells of one grid block, each corner as its offsets along x, y, z. They are the cells of
# scikit-fem's `init_tensor`, in its order.
_BLOCKS = {
    ("simplex", 1): (skfem.MeshLine1, ["0 1"]),
    ("simplex", 2): (skfem.MeshTri1, ["00 01 11", "00 10 11"]),
    ("simplex", 3): (
        skfem.MeshTet1,
        [f"000 {path} 111" for path in ("010 011", "010 110", "100 110")]
        + [f"000 {path} 111" for path in ("001 011", "100 101", "001 101")],
    ),
    ("tensor", 1): (skfem.MeshLine1, ["0 1"]),
    ("tensor", 2): (skfem.MeshQuad1, ["00 01 11 10"]),
    ("tensor", 3): (skfem.MeshHex1, ["000 010 100 001 110 011 101 111"]),
}


def box(*intervals: Sequence[float], cells: int | Sequence[int], shape: str = "simplex") -> Any:
    """A uniform mesh of the product of one to three intervals.

    `cells` counts the divisions of a side: one number, or one per axis. `shape` is "simplex"
    (triangles, tetrahedra) or "tensor" (quadrilaterals, hexahedra). The sides are `left` and
    `right` (x), `bottom` and `top` (y), `front` and `back` (z).

    >>> box((0, 2), (0, 1), cells=(4, 2)).nelements
    16
    """
    if not 1 <= len(intervals) <= 3:
        raise InputError(
            f"A box takes one to three intervals, not {len(intervals)}: "
            "box((0, 1), (0, 1), cells=8) is the unit square."
        )
    ends = [_interval(interval, axis) for interval, axis in zip(intervals, "xyz", strict=False)]
    counts = _counts(cells, len(ends))
    if not isinstance(shape, str) or shape not in ("simplex", "tensor"):
        raise unknown("cell shape", shape, ("simplex", "tensor"))
    mesh_type, block = _BLOCKS[shape, len(ends)]
    if math.prod(counts) * len(block) > limits.CELLS:
        raise InputError(
            f"This box would have more than the limit of {limits.CELLS:,} cells. "
            "Lower `cells`, which counts the divisions of each side."
        )
    axes = [_axis(*pair, n, axis) for pair, n, axis in zip(ends, counts, "xyz", strict=False)]

    # scikit-fem counts nodes along y first, then x, then z.
    slow_to_fast = {1: [0], 2: [0, 1], 3: [2, 0, 1]}[len(axes)]
    grid = tuple(counts[axis] + 1 for axis in slow_to_fast)
    nodes = np.arange(math.prod(grid), dtype=np.int32).reshape(grid)
    index = np.indices(grid, dtype=np.int32).reshape(len(grid), -1)[np.argsort(slow_to_fast)]
    origins = nodes[(slice(-1),) * len(grid)].ravel()
    offsets = np.array(
        [[nodes[tuple(int(c[a]) for a in slow_to_fast)] for c in cell.split()] for cell in block]
    )
    t = (offsets.T[:, :, None] + origins).reshape(offsets.shape[1], -1)
    mesh = prime(mesh_type(np.stack([x[i] for x, i in zip(axes, index, strict=True)]), t))

    # Sides are found by node index, so no tolerance depends on the size or place of the box.
    outer = mesh.boundary_facets()
    corners = mesh.facets[:, outer]
    mesh._boundaries = {
        name: outer[(index[axis][corners] == level).all(axis=0)]
        for axis, count in enumerate(counts)
        for name, level in zip(SIDES[axis], (0, count), strict=True)
    }
    return mesh


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _interval(interval: Any, axis: str) -> tuple[float, float]:
    try:
        low, high = interval
        ends = (float(low), float(high)) if _is_number(low) and _is_number(high) else None
    except (TypeError, ValueError, OverflowError):
        ends = None
    if ends is None:
        raise InputError(
            f"The {axis} interval of a box must be two numbers, not {interval!r}. "
            "Give each interval as a pair of its own: box((0, 1), (0, 2), cells=8)."
        )
    if not 0 < ends[1] - ends[0] < math.inf:
        raise InputError(
            f"The {axis} interval of a box must be finite with its lower end first, not {ends}."
        )
    return ends


def _counts(cells: Any, dim: int) -> list[int]:
    try:
        counts = [cells] * dim if _is_number(cells) else list(cells)
        whole = all(_is_number(n) and n >= 1 and n == int(n) for n in counts)
    except (TypeError, OverflowError):
        counts, whole = [], False
    if not whole or len(counts) != dim:
        raise InputError(
            f"`cells` must be a whole number of at least 1, or one for each of the {dim} "
            f"interval(s), not {cells!r}."
        )
    return [int(n) for n in counts]


def _axis(low: float, high: float, count: int, axis: str) -> Array:
    if (high - low) / count < 16 * np.spacing(max(abs(low), abs(high))):
        raise InputError(
            f"Floating point cannot resolve {count} cells in the {axis} interval "
            f"({low!r}, {high!r}). Move the box nearer to the origin, or use fewer cells."
        )
    return np.linspace(low, high, count + 1)
