"""From the text of a formula to its tree. Only what is listed here can be written."""

import ast
import functools
import math
from collections.abc import Callable, Mapping

from fracfem.errors import InputError, unknown
from fracfem.problem.functions import ALIASES, FUNCTIONS
from fracfem.problem.spelling import TIGHT_COMMA, to_python
from fracfem.problem.tree import Node, apply, number, walk

_OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Mod: "mod",
    ast.USub: "negative",
    ast.Not: "not",
    ast.Invert: "not",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
# Functions that are short for others, with the least and the most arguments they take.
_SHORTHANDS: dict[str, tuple[int, float, Callable[..., Node]]] = {
    "pow": (2, 2, lambda a, b: _power(a, b)),
    "power": (2, 2, lambda a, b: _power(a, b)),
    "min": (2, math.inf, lambda *args: _chain("min", list(args))),
    "max": (2, math.inf, lambda *args: _chain("max", list(args))),
    "clip": (3, 3, lambda a, low, high: apply("min", apply("max", a, low), high)),
    "cot": (1, 1, lambda a: 1 / apply("tan", a)),
    "sec": (1, 1, lambda a: 1 / apply("cos", a)),
    "csc": (1, 1, lambda a: 1 / apply("sin", a)),
    "coth": (1, 1, lambda a: 1 / apply("tanh", a)),
    "sech": (1, 1, lambda a: 1 / apply("cosh", a)),
    "heaviside": (1, 2, lambda a, at_zero=1.0: apply("heaviside", a, at_zero)),
    "mittag_leffler": (2, 3, lambda *args: _mittag_leffler(*args)),
}
_CALLABLE = {*FUNCTIONS, *_SHORTHANDS}
_DECIMAL = "Write decimals with a point, as in 0.5."


def read(text: str, names: Mapping[str, Node], refused: Mapping[str, str]) -> Node:
    """The tree of `text`. `refused` says why a name that is known elsewhere is not so here."""
    source = to_python(text)
    try:
        root = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError(
            "It cannot be read. Look for an operator with nothing on one side of it."
        ) from None
    except (RecursionError, MemoryError):
        raise InputError(
            "It chains too many operations. Group them with brackets, or use a Python function."
        ) from None
    # Parents come before their children in this list, so it is built from the end.
    order = [root]
    for item in order:
        order.extend(_operands(item))
    built: dict[ast.expr, Node] = {}
    for item in reversed(order):
        args = [built[operand] for operand in _operands(item)]
        if isinstance(item, ast.Name):
            built[item] = _name(item.id, names, refused)
        elif isinstance(item, ast.Call):
            built[item] = _call(item, args, source, names)
        else:
            built[item] = _operation(item, args)
    if any(n.op == "number" and not math.isfinite(n.value) for n in walk(built[root])):
        raise InputError(
            "A constant in it is infinite or not real. Look for a division by zero, "
            "an overflow, or the root or logarithm of a negative number."
        )
    return built[root]


def _operands(item: ast.expr) -> list[ast.expr]:
    match item:
        case ast.Name() | ast.Constant(value=float()):
            return []
        case ast.BinOp():
            return [item.left, item.right]
        case ast.UnaryOp():
            return [item.operand]
        case ast.BoolOp():
            return item.values
        case ast.Compare() if all(type(op) in _OPERATORS for op in item.ops):
            return [item.left, *item.comparators]
        case ast.IfExp():
            return [item.test, item.body, item.orelse]
        case ast.Call(func=ast.Name(), keywords=[]):
            return item.args
        case ast.Tuple(elts=[_, *_]):
            raise InputError(f"A comma can only separate the arguments of a function. {_DECIMAL}")
    raise InputError("Only numbers, names, operators and calls of functions are allowed.")


def _operation(item: ast.expr, args: list[Node]) -> Node:
    match item:
        case ast.Constant(value=float(value)):
            return number(value)
        case ast.UnaryOp(op=ast.UAdd()):
            return args[0]
        case ast.BinOp(op=ast.Pow()):
            return _power(*args)
        case ast.BinOp(op=ast.FloorDiv()):
            return apply("floor", args[0] / args[1])
        case ast.BinOp() | ast.UnaryOp():
            return apply(_OPERATORS[type(item.op)], *args)
        case ast.BoolOp():
            return _chain(_OPERATORS[type(item.op)], args)
        case ast.Compare():
            links = [apply(_OPERATORS[type(op)], *args[i : i + 2]) for i, op in enumerate(item.ops)]
            return _chain("and", links)
    return apply("where", *args)


def _chain(op: str, args: list[Node]) -> Node:
    return functools.reduce(functools.partial(apply, op), args)


def _power(base: Node, exponent: Node) -> Node:
    result = apply("exp", exponent) if base.constant == math.e else base**exponent
    if base.constant and result.op == "number" and math.isinf(result.value):
        raise InputError("A constant power in it is too large; the limit is 1.8e308.")
    return result


def _mittag_leffler(alpha: Node, z: Node, beta: Node | None = None) -> Node:
    from fracfem.special import mittag_leffler

    beta = number(1) if beta is None else beta
    if alpha.constant is None or beta.constant is None:
        raise InputError("In mittag_leffler(a, z, b) only z may vary; a and b are constants.")
    mittag_leffler(alpha.value, 0.0, beta.value)  # refuses parameters out of range
    return apply("mittag_leffler", alpha, z, beta)


def _name(name: str, names: Mapping[str, Node], refused: Mapping[str, str]) -> Node:
    if name in names:
        return names[name]
    if name in refused:
        raise InputError(refused[name])
    if name in _CALLABLE or name in ALIASES:
        raise InputError(f"{name} is a function. Put its argument in brackets: {name}(...).")
    if len(name) <= 3 and all(letter in names for letter in name):
        raise InputError(f"Unknown name {name!r}. Write a product as {'*'.join(name)}.")
    raise unknown("name", name, names)


def _call(item: ast.Call, args: list[Node], source: str, names: Mapping[str, Node]) -> Node:
    typed = ast.unparse(item.func)
    name = ALIASES.get(typed, typed)
    if name in names:
        raise InputError(f"{name} is not a function. Write a product as {name}*(...).")
    if name not in _CALLABLE:
        raise unknown("function", typed, _CALLABLE)
    if name in _SHORTHANDS:
        least, most, build = _SHORTHANDS[name]
    else:
        least = most = FUNCTIONS[name].arity
        build = functools.partial(apply, name)
    gaps = [
        source.encode()[a.end_col_offset : b.col_offset].decode()
        for a, b in zip(item.args, item.args[1:], strict=False)
    ]
    if len(args) > least and any(TIGHT_COMMA in gap for gap in gaps):
        spaced = " Put a space after a comma that separates arguments." * (len(args) <= most)
        raise InputError(f"{typed}(...) seems to have a decimal comma. {_DECIMAL}{spaced}")
    if not least <= len(args) <= most:
        count = f"{least}" + ("" if most == least else " or more" if most > 3 else f" or {most}")
        raise InputError(f"{typed} takes {count} argument{'s' * (most > 1)}, not {len(args)}.")
    return build(*args)
