"""Abaqus input files: parts and their instances, with their sets and surfaces.

Element sets become subdomains (or boundaries, if their elements are one dimension lower).
Surfaces become boundaries, and so can node sets. A set of a part goes by its own name,
over all instances; where that joins several, each is also there as `instance.name`.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.meshfiles.abaqus_deck import Keyword, Part, keywords
from fracfem.space.meshfiles.contents import Block, Contents
from fracfem.space.meshfiles.scan import Labels

# The vertices of the sides S1, S2, ... of each kind of element, and the kind of those sides.
_SIDES = {
    "line": ("point", [[0], [1]]),
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
    "hexahedron": (
        "quadrilateral",
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    ),
}
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")


@dataclass
class _Instance:
    name: str
    part: Part
    placement: list[list[str]] = field(default_factory=list)


def read(path: Path) -> Contents:
    contents = Contents(np.zeros((0, 3)), [])
    model, instances = _parse(keywords(path), contents.notes)
    instances = [_Instance("", model), *instances]
    if not any(instance.part.labels for instance in instances):
        raise ValueError("it has no *Node")
    shared = Counter(name for instance in instances[1:] for name in instance.part.names())
    several = sum(bool(instance.part.elements) for instance in instances) > 1
    for instance in instances:
        _place(instance, model, shared, several, contents)
    return contents


def _parse(deck: list[Keyword], notes: list[str]) -> tuple[Part, list[_Instance]]:
    model = scope = Part()
    parts: dict[str, _Instance] = {}
    instances: list[_Instance] = []
    unclosed = []
    for keyword in deck:
        name, options = keyword.name, keyword.options
        if name in _GENERATORS or (name == "system" and keyword.rows):
            raise InputError(
                f"*{name.upper()} is not read. Write the file from Abaqus/CAE, which lists every "
                "node and element."
            )
        if name in ("part", "instance", "assembly"):
            unclosed.append(name)
        if name == "part":
            scope = Part()
            parts[options["name"].upper()] = _Instance(options["name"], scope)
        elif name == "instance":
            scope = parts[options["part"].upper()].part.copy()
            instances.append(_Instance(options["name"], scope, keyword.rows))
            model.instances[options["name"].upper()] = scope
        elif name in ("endpart", "endinstance", "endassembly"):
            scope, unclosed = model, unclosed[:-1]
        else:
            scope.read(keyword, notes)
    if unclosed:
        raise ValueError(f"*{unclosed[-1].title()} has no end")
    if deck and deck[-1].name == "element" and scope.elements:
        used = np.concatenate([table[:, 1:].ravel() for _, table in scope.elements])
        if (spare := len(np.setdiff1d(scope.labels, used))) > 3:
            notes.append(
                f"The file ends within *Element, and {spare} nodes are in no element. "
                "Check that it is not cut short."
            )
    return model, instances or list(parts.values())


def _place(
    instance: _Instance, model: Part, shared: Counter, several: bool, contents: Contents
) -> None:
    """Add an instance to `contents`, with its own groups and its share of the assembly's."""
    part, start = instance.part, len(contents.points)
    if not part.labels:
        return
    position = Labels(part.labels)
    contents.points = np.vstack(
        [contents.points, _moved(np.array(part.points), instance.placement)]
    )
    blocks = [
        (Block(kind, start + position(table[:, 1:])), table[:, 0]) for kind, table in part.elements
    ]
    for block, _ in blocks:
        contents.blocks.append(block)
        if several and instance.name:
            block.join(instance.name, np.arange(len(block.nodes)))

    for scope in [part] if part is model else [part, model]:
        for group in scope.groups.values():
            names = [] if group.hidden else [group.name]
            if names and scope is not model and shared[group.name.upper()] > 1:
                names.append(f"{instance.name}.{group.name}")
            for owner, side, labels in group.members:
                if (owner or scope) is part:
                    for name in names:
                        if side == "NODES":
                            nodes = start + position(labels[np.isin(labels, part.labels)])
                            before = contents.node_sets.get(name, nodes[:0])
                            contents.node_sets[name] = np.concatenate([before, nodes])
                        else:
                            _mark(name, side, labels, blocks, contents)


def _mark(
    name: str, side: str, labels: Array, blocks: list[tuple[Block, Array]], contents: Contents
) -> None:
    """Put elements, or sides of them, into a group. No side at all means the outer ones."""
    for block, numbers in blocks:
        rows = np.flatnonzero(np.isin(numbers, labels))
        if len(rows) == 0:
            continue
        if side in ("CELLS", "SPOS", "SNEG"):
            block.join(name, rows)
            continue
        kind, local = _SIDES[block.kind]
        if side:
            number = re.fullmatch(r"(?:S|E|END)([1-6])", side)
            if not number or int(number[1]) > len(local):
                raise ValueError(f"a {block.kind} has no side {side}")
            local = [local[int(number[1]) - 1]]
        nodes = block.nodes[rows][:, local].reshape(-1, len(local[0]))
        contents.blocks.append(Block(kind, nodes, {name: np.arange(len(nodes))}, not side))


def _moved(points: Array, placement: list[list[str]]) -> Array:
    """A translation, then a rotation by degrees about the line through two points."""
    for row in placement:
        values = np.array([float(word or 0) for word in row])
        if len(values) <= 3:
            points = points + np.pad(values, (0, 3 - len(values)))
            continue
        origin, axis, angle = values[:3], values[3:6] - values[:3], np.radians(values[6])
        axis, arm = axis / np.linalg.norm(axis), points - origin
        along = np.outer(arm @ axis, axis)
        points = (
            origin + along + np.cos(angle) * (arm - along) + np.sin(angle) * np.cross(axis, arm)
        )
    return points
