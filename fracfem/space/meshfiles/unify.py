"""One type of cell from several, without a change to the domain."""

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import Block, gather
from fracfem.space.shapes import SHAPES
from fracfem.space.topology import column_keys

# The two triangles of a quadrilateral, for each diagonal. The centre becomes a midside node.
_HALVES = np.array(
    [[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 6, 8]]]
)


def unify(points: Array, blocks: list[Block], notes: list[str]) -> tuple[Array, Block]:
    """The points, with any that had to be added, and all cells as one block."""
    kinds = {block.kind for block in blocks}
    if kinds == {"tetrahedron", "hexahedron"}:
        raise InputError(
            "The mesh mixes tetrahedra and hexahedra, and fracfem needs one kind. "
            "Mesh it again with tetrahedra only."
        )
    if kinds == {"line"}:  # a straight line gains nothing from its middle nodes
        blocks = [Block("line", block.corners, block.groups) for block in blocks]
    blocks = [_without_repeats(block) for block in gather(blocks)]

    split = len(kinds) > 1
    if kinds == {"quadrilateral"} and any(_folded(points, block) for block in blocks):
        split = True
        notes.append(
            "Some quadrilaterals are not convex or have collapsed to triangles, so all were "
            "split into triangles. Improve the mesh to keep them."
        )
    if any(block.nodes.shape != block.corners.shape for block in blocks):
        # Straight cells first, so that a curved neighbour decides the edge that they share.
        blocks.sort(key=lambda block: block.nodes.shape != block.corners.shape)
        for block in blocks:
            points = _complete(points, block)
    if split:
        blocks = [b if b.kind == "triangle" else _triangles(points, b) for b in blocks]
    return points, _without_repeats(gather(blocks)[0])


def _without_repeats(block: Block) -> Block:
    """Some formats list a cell once for each group that it is in."""
    _, first, copy_of = np.unique(
        column_keys(block.corners.T), return_index=True, return_inverse=True
    )
    if len(first) == len(block.nodes):
        return block
    kept = np.sort(first)
    row = np.searchsorted(kept, first)[copy_of]
    return Block(block.kind, block.nodes[kept], {n: row[a] for n, a in block.groups.items()})


def _complete(points: Array, block: Block) -> Array:
    """Give the block all quadratic nodes, where its own map puts them; return the new points."""
    shape = SHAPES[block.kind]
    ours = shape.vtk_order(2)
    (count, have), want = block.nodes.shape, len(ours)
    if have == want:
        return points
    places = shape.places(2)[ours]
    if have == shape.corners:
        weights = shape.tabulate(1, places / 2)[0][:, ours[:have]]
    else:  # serendipity cells span the monomials that are quadratic in at most one variable
        powers = places[:have] % 2 * 2 + (places[:have] == 2)
        monomials = (places[:, None] ** powers).prod(axis=-1)
        weights = monomials @ np.linalg.inv(monomials[:have])
    nodes = points[block.nodes]
    added = nodes[:, :1] + weights[have:] @ (nodes - nodes[:, :1])
    numbers = len(points) + np.arange(count * (want - have)).reshape(count, -1)
    block.nodes = np.hstack([block.nodes, numbers])
    return np.vstack([points, added.reshape(-1, points.shape[1])])


def _turns(points: Array, block: Block) -> Array:
    """Twice the area of the triangle at each corner, positive if it turns as the cell does."""
    corners = points[block.corners]
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    turns = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    return turns * np.sign(turns.sum(axis=1, keepdims=True))


def _folded(points: Array, block: Block) -> bool:
    if (block.corners == np.roll(block.corners, 1, axis=1)).any():
        return True
    turns = _turns(points, block)
    straight = block.nodes.shape[1] == 4
    return straight and bool((turns.min(axis=1) < -1e-6 * turns.max(axis=1)).any())


def _triangles(points: Array, block: Block) -> Block:
    # The diagonal that leaves the larger smaller half is inside even a cell that is not convex.
    turns = _turns(points, block)
    diagonal = (turns[:, [0, 2]].min(axis=1) > turns[:, [1, 3]].min(axis=1)).astype(int)
    width = 3 if block.nodes.shape[1] == 4 else 6
    local = _HALVES[diagonal, :, :width].reshape(len(turns), -1)
    halves = np.take_along_axis(block.nodes, local, axis=1).reshape(-1, width)
    real = (halves[:, :3] != np.roll(halves[:, :3], 1, axis=1)).all(axis=1)
    if not real.reshape(-1, 2).any(axis=1).all():
        raise ValueError("a quadrilateral has no area")
    row = np.where(real, np.cumsum(real) - 1, -1).reshape(-1, 2)
    groups = {name: row[rows][row[rows] >= 0] for name, rows in block.groups.items()}
    return Block("triangle", halves[real], groups)
