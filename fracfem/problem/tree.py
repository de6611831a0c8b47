"""The expression tree behind every formula.

Equal expressions are one object, so comparing is by identity and shared parts are computed
once. Nothing here recurses: a sum of a thousand terms is a tree a thousand deep.
"""

import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fracfem.problem.functions import OPERATIONS

AXES = ("x", "y", "z")

_NODES: "weakref.WeakValueDictionary[Any, Node]" = weakref.WeakValueDictionary()


class Node:
    """An operation on `args`.

    `op` is a key of OPERATIONS, or "number" or "variable" (with that `value`), or "call", whose
    `value` is a Python function of the arguments. `names` are the variables it depends on.
    """

    __slots__ = ("__weakref__", "args", "names", "op", "value")
    op: str
    args: tuple["Node", ...]
    value: Any
    names: frozenset[str]

    def __new__(cls, op: str, args: tuple["Node", ...] = (), value: Any = None) -> "Node":
        key = (op, args, value)
        node = _NODES.get(key)
        if node is None:
            node = super().__new__(cls)
            node.op, node.args, node.value = key
            own = [value] if op == "variable" else []
            node.names = frozenset(own).union(*(arg.names for arg in args))
            _NODES[key] = node
        return node

    @property
    def constant(self) -> float | None:
        return self.value if self.op == "number" else None

    def __reduce__(self) -> tuple[Any, ...]:
        place = {node: i for i, node in enumerate(walk(self))}
        return _unflatten, ([(n.op, [place[a] for a in n.args], n.value) for n in place],)

    def __add__(self, other: "Node | float") -> "Node":
        return apply("+", self, other)

    def __radd__(self, other: float) -> "Node":
        return apply("+", other, self)

    def __sub__(self, other: "Node | float") -> "Node":
        return apply("-", self, other)

    def __rsub__(self, other: float) -> "Node":
        return apply("-", other, self)

    def __mul__(self, other: "Node | float") -> "Node":
        return apply("*", self, other)

    def __rmul__(self, other: float) -> "Node":
        return apply("*", other, self)

    def __truediv__(self, other: "Node | float") -> "Node":
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> "Node":
        return apply("/", other, self)

    def __pow__(self, other: "Node | float") -> "Node":
        return apply("^", self, other)

    def __neg__(self) -> "Node":
        return apply("negative", self)


def _unflatten(rows: list[tuple[str, list[int], Any]]) -> Node:
    nodes: list[Node] = []
    for op, args, value in rows:
        nodes.append(Node(op, tuple(nodes[i] for i in args), value))
    return nodes[-1]


def number(value: float) -> Node:
    return Node("number", value=float(value) + 0.0)


def variable(name: str) -> Node:
    return Node("variable", value=name)


def call(function: Callable[..., Any], *args: Node) -> Node:
    return Node("call", args, function)


ZERO, ONE, TIME = number(0), number(1), variable("t")


def apply(op: str, *operands: Node | float) -> Node:
    """The node for an operation, with constants folded and neutral elements dropped."""
    args = tuple(a if isinstance(a, Node) else number(a) for a in operands)
    if all(a.op == "number" for a in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op].on_array(*(np.float64(a.value) for a in args)))
    a, b = args[0], args[-1]
    if (op in ("+", "-") and b is ZERO) or (op in ("*", "/", "^") and b is ONE):
        return a
    if (op == "+" and a is ZERO) or (op == "*" and a is ONE):
        return b
    if op == "-" and a is ZERO:
        return -b
    if (op == "*" and ZERO in args) or (op == "/" and (a is ZERO or b.constant == np.inf)):
        return ZERO
    if op == "^" and b is ZERO:
        return ONE
    if op == "negative" and a.op == "negative":
        return a.args[0]
    if op == "where" and (a.op == "number" or args[1] is b):
        return b if a is ZERO else args[1]
    return Node(op, args)


def total(nodes: Iterable[Node]) -> Node:
    return sum(nodes, ZERO)


def walk(*roots: Node, enter: Callable[[Node], bool] | None = None) -> list[Node]:
    """Every node once, after its arguments. Nodes that fail `enter` count as leaves."""
    done: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, ready = stack.pop()
        if node in done:
            continue
        if ready or not node.args or (enter and not enter(node)):
            done[node] = None
        else:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(done)


def substitute(root: Node, changes: Mapping[Node, Node]) -> Node:
    new = dict(changes)
    for node in walk(root, enter=lambda node: node not in changes):
        if node not in new:
            args = tuple(new[arg] for arg in node.args)
            if args == node.args:
                new[node] = node
            else:
                new[node] = call(node.value, *args) if node.op == "call" else apply(node.op, *args)
    return new[root]
