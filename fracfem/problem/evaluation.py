"""Trees as flat lists of NumPy calls. Results may be inf or NaN; nothing warns."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fracfem.errors import InputError
from fracfem.problem.functions import OPERATIONS
from fracfem.problem.tree import TIME, Node, walk

_CHUNK = 16_384  # points at a time, so that intermediate arrays stay in the cache


def _whole_power(base: Any, exponent: int) -> Any:
    """Repeated squaring, which is many times faster than pow."""
    result = base
    for bit in bin(abs(exponent))[3:]:
        result = result * result * base if bit == "1" else result * result
    return result if exponent > 0 else np.divide(1.0, result)


def _function(node: Node) -> Callable[..., Any]:
    if node.op == "call":
        return node.value
    exponent = node.args[-1].constant
    if node.op == "^" and exponent and exponent.is_integer() and abs(exponent) <= 16:
        return lambda base, _: _whole_power(base, int(exponent))
    if node.op == "^" and exponent == 0.5:
        return lambda base, _: np.sqrt(base)
    return OPERATIONS[node.op].on_array


class _Program:
    """Computes `outputs` from the values of `inputs`."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        slot = {node: i for i, node in enumerate(inputs)}
        inner = [n for n in walk(*outputs, enter=lambda n: n not in slot) if n not in slot]
        slot |= {node: len(inputs) + i for i, node in enumerate(inner)}
        self.blank = [None if n.constant is None else np.float64(n.value) for n in inner]
        self.outputs = [slot[node] for node in outputs]
        self.nodes = [node for node in inner if node.args]
        last_use = {slot[arg]: node for node in self.nodes for arg in node.args}
        self.steps = []
        for node in self.nodes:
            args = [slot[arg] for arg in node.args]
            spent = [i for i in set(args) if last_use[i] is node and i not in self.outputs]
            self.steps.append((_function(node), args, slot[node], spent))
        # Python functions see all points at once, in the shape that they were promised.
        self.divisible = len(self.steps) > 1 and all(node.op != "call" for node in self.nodes)

    def run(self, inputs: list[Any]) -> list[Any]:
        large = [i for i, value in enumerate(inputs) if np.ndim(value)]
        if not (self.divisible and large and inputs[large[0]].size > 2 * _CHUNK):
            return self._run(inputs)
        shape = inputs[large[0]].shape
        flat = {i: inputs[i].reshape(-1) for i in large}
        results = [np.empty(math.prod(shape)) for _ in self.outputs]
        piece = list(inputs)
        for start in range(0, math.prod(shape), _CHUNK):
            part = slice(start, start + _CHUNK)
            for i in large:
                piece[i] = flat[i][part]
            for result, values in zip(results, self._run(piece), strict=True):
                result[part] = values
        return [result.reshape(shape) for result in results]

    def _run(self, inputs: list[Any]) -> list[Any]:
        slots = inputs + self.blank
        for function, args, target, spent in self.steps:
            slots[target] = function(*[slots[i] for i in args])
            for i in spent:
                slots[i] = None
        return [slots[i] for i in self.outputs]


def evaluate(root: Node, values: Mapping[str, Any]) -> Any:
    """The value for variables that are floats, or arrays of one shape."""
    inputs = [node for node in walk(root) if node.op == "variable"]
    with np.errstate(all="ignore"):
        return _Program(inputs, [root]).run([values[node.value] for node in inputs])[0]


class Bound:
    """A tree at fixed points, as a function of t and perhaps u.

    What depends on the points alone is computed here, once. What depends on t alone is computed
    once a call. The result may be a float, or an array that must not be written to.
    """

    def __init__(self, root: Node, points: Mapping[str, Any]) -> None:
        def varies(node: Node) -> bool:
            return not (node.names <= points.keys() or node.names == {"t"})

        leaves = [n for n in walk(root, enter=varies) if not varies(n) and n.op != "number"]
        timed = [node for node in leaves if node.names == {"t"}]
        fixed = [node for node in leaves if node.names != {"t"}]
        coordinates = [node for node in walk(*fixed) if node.op == "variable"]
        with np.errstate(all="ignore"):
            self._fixed = _Program(coordinates, fixed).run([points[n.value] for n in coordinates])
        self._timed = _Program([TIME], timed)
        self._program = _Program([*fixed, *timed, Node("variable", value="u")], [root])

    def __call__(self, t: Any, u: Any = None) -> Any:
        """t may be an array if no points are bound."""
        with np.errstate(all="ignore"):
            timed = self._timed._run([np.float64(t)])
            return self._program.run([*self._fixed, *timed, u])[0]


def of_time(root: Node) -> Callable[[float], float]:
    """A tree in t alone as a function on Python floats, which are quicker than NumPy's."""
    program = _Program([TIME], [root])
    blank = [None, *(value if value is None else float(value) for value in program.blank)]
    steps = [
        (node.value if node.op == "call" else OPERATIONS[node.op].on_float, args, target)
        for node, (_, args, target, _) in zip(program.nodes, program.steps, strict=True)
    ]
    return functools.partial(_on_floats, program, blank, steps)


def _on_floats(program: _Program, blank: list[Any], steps: list[Any], t: float) -> float:
    slots = blank.copy()
    slots[0] = float(t)
    try:
        for function, args, target in steps:
            if len(args) == 2:
                slots[target] = function(slots[args[0]], slots[args[1]])
            elif len(args) == 1:
                slots[target] = function(slots[args[0]])
            else:
                slots[target] = function(*[slots[i] for i in args])
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        # Python raises where NumPy gives an inf or a NaN, which `where` may yet discard.
        with np.errstate(all="ignore"):
            return float(program.run([np.float64(t)])[0])
    return float(slots[program.outputs[0]])
