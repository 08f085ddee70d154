"""Scalar expressions: what is left of a jaxpr once its arrays are taken apart.

In this form it is plain which axes a plant ignores and which derivatives are zero. Equal expressions are one object.
A truth value is the number 0 or 1.
"""

import hashlib
import math
import weakref
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

# What each operation means on floats. `interval` has a rule for each.
MEANING: dict[str, Callable[..., Any]] = {
    "add": np.add, "mul": np.multiply, "neg": np.negative, "abs": np.abs, "min": np.minimum, "max": np.maximum,
    "square": np.square, "reciprocal": np.reciprocal, "floor": np.floor,
    "less": np.less, "less_equal": np.less_equal, "not": np.logical_not, "select": np.where,
    "sqrt": np.sqrt, "cbrt": np.cbrt, "power": np.power, "exp": np.exp, "expm1": np.expm1, "log": np.log,
    "log1p": np.log1p, "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos,
    "atan": np.arctan, "atan2": np.arctan2, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh, "logistic": lambda a: 1 / (1 + np.exp(-a)),
}  # fmt: skip
_PARTIAL = {"reciprocal", "sqrt", "power", "log", "log1p", "tan", "asin", "acos", "acosh", "atanh", "opaque"}


class Expr:
    """`op` applied to `args`. A leaf is a "constant" with a float `value`, or a "variable" with a (name, index)."""

    __slots__ = ("__weakref__", "args", "op", "total", "value", "variables")

    def __init__(self, op: str, args: tuple["Expr", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        self.variables: frozenset[tuple[str, int]] = frozenset([value] if op == "variable" else [])
        self.variables = self.variables.union(*(arg.variables for arg in args))
        defined = math.isfinite(value) if op == "constant" else op not in _PARTIAL
        self.total: bool = defined and all(arg.total for arg in args)  # no domain error is possible

    def __add__(self, other: "Expr | float") -> "Expr":
        return apply("add", self, other)

    def __mul__(self, other: "Expr | float") -> "Expr":
        return apply("mul", self, other)

    def __neg__(self) -> "Expr":
        return apply("neg", self)

    def __sub__(self, other: "Expr | float") -> "Expr":
        return self + -other

    def __rsub__(self, other: float) -> "Expr":
        return -self + other

    def __truediv__(self, other: "Expr") -> "Expr":
        if self.op == other.op == "constant" and other.value:
            return constant(self.value / other.value)
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> "Expr":
        return apply("reciprocal", self) * other

    __radd__, __rmul__ = __add__, __mul__


_known: "weakref.WeakValueDictionary[Any, Expr]" = weakref.WeakValueDictionary()


def node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    """The one object for this expression."""
    key = (op, tuple(map(id, args)), repr(value))
    return _known.get(key) or _known.setdefault(key, Expr(op, args, value))


def constant(value: Any) -> Expr:
    return node("constant", value=float(value) + 0.0)


def variable(name: str, index: int) -> Expr:
    return node("variable", value=(name, index))


ZERO, ONE = constant(0), constant(1)


def apply(op: str, *operands: Expr | float) -> Expr:
    """Build an expression. Constants are folded in float64, as Python folds them before JAX sees them."""
    args = tuple(a if isinstance(a, Expr) else constant(a) for a in operands)
    if op in MEANING and all(a.op == "constant" for a in args):
        with np.errstate(all="ignore"):
            value = float(MEANING[op](*(np.float64(a.value) for a in args)))
        # x / 3 is x * (1 / 3), and that rounded factor would be another plant.
        if op != "reciprocal" or abs(math.frexp(args[0].value)[0]) == 0.5:
            return constant(value)
    match op, args:
        case "add", (a, b) if ZERO in args:
            return b if a is ZERO else a
        case "mul", (a, b) if ONE in args:
            return b if a is ONE else a
        case "mul", (a, b) if ZERO in args and a.total and b.total:
            return ZERO
        case "mul", (a, b) if a is b:
            return node("square", (a,))
        case "neg", (a,) if a.op == "neg":
            return a.args[0]
        case "select", (condition, a, b) if condition.op == "constant" or a is b:
            return b if condition is ZERO else a
    return node(op, args)


def in_order(roots: Iterable[Expr], known: Iterable[Expr] = ()) -> list[Expr]:
    """The expressions under `roots`, each after its arguments, leaving out `known` ones and what only they need."""
    order, seen = [], set(known)
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        expr, ready = stack.pop()
        if ready:
            order.append(expr)
        elif expr not in seen:
            seen.add(expr)
            stack += [(expr, True), *((arg, False) for arg in reversed(expr.args))]
    return order


def axes_used(roots: Iterable[Expr], name: str = "x") -> tuple[int, ...]:
    return tuple(sorted({index for root in roots for owner, index in root.variables if owner == name}))


def digest(roots: Iterable[Expr]) -> str:
    """A name for these expressions that changes with any operation or constant in them."""
    roots = list(roots)
    number = {expr: i for i, expr in enumerate(in_order(roots))}
    listing = [(e.op, e.value, [number[a] for a in e.args]) for e in number]
    return hashlib.sha256(repr((listing, [number[root] for root in roots])).encode()).hexdigest()
