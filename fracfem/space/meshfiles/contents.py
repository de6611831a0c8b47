"""What a mesh file holds, in the same terms for every format."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError

# The dimension of each kind of cell, and the numbers of nodes that it may have.
KINDS = {
    "point": (0, (1,)),
    "line": (1, (2, 3)),
    "triangle": (2, (3, 6)),
    "quadrilateral": (2, (4, 8, 9)),
    "tetrahedron": (3, (4, 10)),
    "hexahedron": (3, (8, 20, 27)),
}


def unsupported(what: str) -> InputError:
    return InputError(
        f"The mesh holds {what}, which fracfem cannot solve on. Mesh it again with lines, "
        "triangles, quadrilaterals, tetrahedra or hexahedra, of order 1 or 2."
    )


@dataclass
class Block:
    """Like cells, one a row, as positions among the points and in VTK's node order.

    `groups` gives the rows of each group. With `if_outer`, the rows are only candidates, and
    those count that lie on the boundary of the mesh.
    """

    kind: str
    nodes: Array
    groups: dict[str, Array] = field(default_factory=dict)
    if_outer: bool = False

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unsupported(self.kind)
        if self.nodes.shape[1] not in KINDS[self.kind][1]:
            raise unsupported(f"{self.kind} cells of {self.nodes.shape[1]} nodes")

    @property
    def dim(self) -> int:
        return KINDS[self.kind][0]

    @property
    def corners(self) -> Array:
        return self.nodes[:, : KINDS[self.kind][1][0]]

    def join(self, name: str, rows: Array) -> None:
        """Put rows into a group."""
        self.groups[name] = np.concatenate([self.groups.get(name, rows[:0]), rows])

    def tag(self, tags: Array, names: Mapping[int, str] | None = None) -> "Block":
        """Group the rows by a number each, under its name if it has one."""
        for tag, rows in rows_by_tag(tags).items():
            self.join((names or {}).get(tag) or str(tag), rows)
        return self


@dataclass
class Contents:
    """`node_sets` hold positions among the points. `notes` become warnings if all goes well."""

    points: Array
    blocks: list[Block]
    node_sets: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    def without_blank(self, *, always: bool = False) -> "Contents":
        """Drop the tag 0 where it means "in no group": `always`, or if no other is in use."""
        for dim in range(4):
            groups = [block.groups for block in self.blocks if block.dim == dim]
            if always or {name for names in groups for name in names} == {"0"}:
                for names in groups:
                    names.pop("0", None)
        return self


def rows_by_tag(tags: Array) -> dict[int, Array]:
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts)[1:], strict=True))


def gather(blocks: list[Block]) -> list[Block]:
    """One block for each kind and number of nodes, in that order."""
    alike: dict[tuple[str, int, bool], list[Block]] = {}
    for block in blocks:
        if len(block.nodes):
            alike.setdefault((block.kind, block.nodes.shape[1], block.if_outer), []).append(block)
    result = []
    for (kind, _, if_outer), parts in sorted(alike.items()):
        start = 0
        members: dict[str, list[Array]] = {}
        for part in parts:
            for name, rows in part.groups.items():
                members.setdefault(name, []).append(start + rows)
            start += len(part.nodes)
        groups = {name: np.concatenate(rows) for name, rows in members.items()}
        result.append(Block(kind, np.vstack([part.nodes for part in parts]), groups, if_outer))
    return result
