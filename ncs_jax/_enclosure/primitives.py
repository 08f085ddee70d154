"""What each JAX primitive does to arrays of expressions."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from .expression import MEANING, ONE, ZERO, Expr, apply, constant


class Unsupported(Exception):
    """The primitive has no rule. The text, if any, says for which use."""


def each(rule: Callable[..., Any], *arrays: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(rule, len(arrays), 1)(*arrays), object)


def lift(value: Any) -> np.ndarray:
    return each(constant, np.asarray(value).astype(float))


def concrete(array: np.ndarray) -> np.ndarray | None:
    """The numbers in `array`, if it holds constants only."""
    if all(e.op == "constant" for e in array.flat):
        return np.array([e.value for e in array.flat]).reshape(array.shape)
    return None


def choose(index: np.ndarray, *cases: np.ndarray) -> np.ndarray:
    """`cases[index]`, element by element."""
    result = cases[-1]
    for i in reversed(range(len(cases) - 1)):
        result = each(lambda k, a, b, i=i: apply("select", apply("less", k, i + 0.5), a, b), index, cases[i], result)
    return result


def evaluate(eqn: Any, args: list[np.ndarray]) -> list[np.ndarray]:
    """The outputs of one equation. Raises Unsupported, or IndexError for an index out of range."""
    name, avals = eqn.primitive.name, [out.aval for out in eqn.outvars]
    try:
        if any(getattr(aval, "dtype", np.dtype(object)).kind not in "fiub" for aval in avals):
            raise Unsupported(" on other than real numbers")
        if name in _ARRANGE:
            result = _ARRANGE[name](*args, **eqn.params, out=avals[0].shape)
        elif name in _INDEXING:
            result = _INDEXING[name](eqn, *args)
        else:
            result = _calculate(eqn, args)
    except Unsupported:
        values = [concrete(arg) for arg in args]
        if eqn.effects or any(value is None for value in values) or any(np.dtype(a.dtype).kind == "c" for a in avals):
            raise
        result = _bind(eqn, *(np.asarray(v, atom.aval.dtype) for v, atom in zip(values, eqn.invars, strict=True)))
        return [lift(part) for part in (result if eqn.primitive.multiple_results else [result])]
    parts = result if eqn.primitive.multiple_results else [result]
    return [np.broadcast_to(np.asarray(part, object), aval.shape) for part, aval in zip(parts, avals, strict=True)]


def _bind(eqn: Any, *values: Any) -> Any:
    return eqn.primitive.bind(*values, **eqn.params)


# Arithmetic


def _truncate(a: Expr) -> Expr:
    return apply("select", apply("less", a, 0), -apply("floor", -a), apply("floor", a))


def _equal(a: Expr, b: Expr) -> Expr:
    return ONE if a is b and a.total else apply("min", apply("less_equal", a, b), apply("less_equal", b, a))


def _whole_power(a: Expr, exponent: int) -> Expr:
    if exponent < 0:
        return 1 / _whole_power(a, -exponent)
    if exponent < 2:
        return a if exponent else ONE
    even = apply("square", _whole_power(a, exponent // 2))
    return even * a if exponent % 2 else even


def _power(a: Expr, b: Expr) -> Expr:
    whole = b.op == "constant" and b.value.is_integer() and abs(b.value) < 2**31
    return _whole_power(a, int(b.value)) if whole else apply("power", a, b)


def _sign(a: Expr) -> Expr:
    return apply("select", apply("less", 0, a), 1, apply("select", apply("less", a, 0), -1, a * 0))


def _round(a: Expr, to_even: bool) -> Expr:
    below = apply("floor", a)
    odd = apply("less", 2 * apply("floor", below * 0.5) + 0.5, below)
    tie_goes_up = odd if to_even else apply("less", 0, a)
    up = apply("select", tie_goes_up, apply("less_equal", below + 0.5, a), apply("less", below + 0.5, a))
    return apply("select", up, -apply("floor", -a), below)


_ELEMENTWISE: dict[str, Callable[..., Expr]] = {op: partial(apply, op) for op in MEANING} | {
    "add_any": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "div": lambda a, b: a / b,
    "rem": lambda a, b: a - b * _truncate(a / b),
    "pow": _power,
    "rsqrt": lambda a: 1 / apply("sqrt", a),
    "exp2": lambda a: apply("exp", a * math.log(2)),
    "sign": _sign,
    "ceil": lambda a: -apply("floor", -a),
    "clamp": lambda low, a, high: apply("min", apply("max", a, low), high),
    "lt": partial(apply, "less"),
    "le": partial(apply, "less_equal"),
    "gt": lambda a, b: apply("less", b, a),
    "ge": lambda a, b: apply("less_equal", b, a),
    "eq": _equal,
    "ne": lambda a, b: apply("not", _equal(a, b)),
    "and": partial(apply, "min"),
    "or": partial(apply, "max"),
    "xor": lambda a, b: apply("select", a, apply("not", b), b),
    "is_finite": lambda a: apply("less", apply("abs", a), math.inf),
}
_EXACT_ON_INTEGERS = {"neg", "abs", "min", "max", "sign", "clamp"}


def _calculate(eqn: Any, args: list[np.ndarray]) -> np.ndarray:
    name, params = eqn.primitive.name, eqn.params
    dtype = np.dtype(eqn.outvars[0].aval.dtype)
    if name == "convert_element_type":
        return _convert(args[0], eqn.invars[0].aval.dtype, dtype)
    if name in ("and", "or", "xor", "not", "reduce_and", "reduce_or") and dtype.kind != "b":
        raise Unsupported(" on integers")
    if name == "integer_pow":
        result = each(partial(_whole_power, exponent=params["y"]), *args)
    elif name == "round":
        result = each(partial(_round, to_even=params["rounding_method"] == 1), *args)
    elif name == "dot_general":
        result = _dot(args[0], args[1], *params["dimension_numbers"])
    elif name in _REDUCTIONS:
        op, start = _REDUCTIONS[name]
        kept = np.moveaxis(args[0], params["axes"], range(-len(params["axes"]), 0))
        rows = kept.reshape(math.prod(eqn.outvars[0].aval.shape), -1)
        result = np.array([reduce(partial(apply, op), row) if len(row) else constant(start) for row in rows], object)
        result = result.reshape(eqn.outvars[0].aval.shape)
    elif name in ("cumsum", "cumprod"):
        flip = partial(np.flip, axis=params["axis"] if params["reverse"] else ())
        result = flip(getattr(np, name)(flip(args[0]), params["axis"]))
    elif name in _ELEMENTWISE and (name not in ("div", "rem") or dtype.kind == "f"):
        result = each(_ELEMENTWISE[name], *args)
    else:
        raise Unsupported(" on integers" if name in _ELEMENTWISE else "")
    if dtype.kind in "iu" and name not in _EXACT_ON_INTEGERS:
        if dtype.itemsize < 4 or dtype.kind == "u":
            raise Unsupported(f" on {dtype}, which may wrap around,")
        return each(lambda a: apply("floor", a + 0.5), result)  # takes the padding off, so that == can be decided
    return _stored_as(result, dtype)


_REDUCTIONS = {
    "reduce_sum": ("add", 0), "reduce_prod": ("mul", 1), "reduce_max": ("max", -math.inf),
    "reduce_min": ("min", math.inf), "reduce_or": ("max", 0), "reduce_and": ("min", 1),
}  # fmt: skip


def _convert(array: np.ndarray, old: Any, new: np.dtype) -> np.ndarray:
    if new.kind == "b" and old.kind != "b":
        return each(lambda a: apply("not", _equal(a, ZERO)), array)
    if new.kind in "iu" and old.kind != "b" and (new.itemsize < 4 or new.kind == "u"):
        raise Unsupported(f" to {new}, which may wrap around,")
    return each(_truncate, array) if new.kind == "i" and old.kind == "f" else _stored_as(array, new)


def _stored_as(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A constant has the value that its float type can hold. Arithmetic on the state is that of the real numbers."""
    if dtype.kind != "f" or dtype == np.float64:
        return array
    return each(lambda a: constant(dtype.type(a.value)) if a.op == "constant" else a, array)


def _dot(a: np.ndarray, b: np.ndarray, contracted: Sequence[Any], batched: Sequence[Any]) -> np.ndarray:
    shape = [a.shape[i] for i in batched[0]]
    batch, operands = math.prod(shape), []
    for array, inner, outer in zip((a, b), contracted, batched, strict=True):
        free = [i for i in range(array.ndim) if i not in (*inner, *outer)]
        shape += [array.shape[i] for i in free]
        sizes = (math.prod(array.shape[i] for i in axes) for axes in (free, inner))
        operands.append(array.transpose(*outer, *free, *inner).reshape(batch, *sizes))
    products = operands[0][:, :, None, :] * operands[1][:, None, :, :]
    return np.asarray(products.sum(axis=-1, initial=ZERO), object).reshape(shape)


# Moving elements about


def _broadcast(a: np.ndarray, *, broadcast_dimensions: Sequence[int], out: Sequence[int], **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, a.shape, strict=True))
    return a.reshape([sizes.get(axis, 1) for axis in range(len(out))])


def _slice(a: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> np.ndarray:
    return a[tuple(map(slice, start_indices, limit_indices, strides or [1] * a.ndim))]


def _pad(a: np.ndarray, filler: np.ndarray, *, padding_config: Any, **_: Any) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + np.arange(a.shape[axis]) * (between + 1)
        size = before + after + a.shape[axis] + max(a.shape[axis] - 1, 0) * between
        kept = (places >= 0) & (places < size)
        old, a = a, np.full((*a.shape[:axis], size, *a.shape[axis + 1 :]), filler.item(), object)
        np.moveaxis(a, axis, 0)[places[kept]] = np.moveaxis(old, axis, 0)[kept]
    return a


_ARRANGE: dict[str, Callable[..., Any]] = {
    "copy": lambda a, **_: a,
    "copy_p": lambda a, **_: a,
    "stop_gradient": lambda a, **_: a,
    "name": lambda a, **_: a,
    "device_put": lambda *arrays, **_: arrays,
    "broadcast_in_dim": _broadcast,
    "squeeze": lambda a, *, out, **_: a.reshape(out),
    "reshape": lambda a, *, out, dimensions, **_: (a if dimensions is None else a.transpose(dimensions)).reshape(out),
    "transpose": lambda a, *, permutation, **_: a.transpose(permutation),
    "rev": lambda a, *, dimensions, **_: np.flip(a, tuple(dimensions)),
    "slice": _slice,
    "pad": _pad,
    "concatenate": lambda *arrays, dimension, **_: np.concatenate(arrays, dimension),
    "stack": lambda *arrays, axis, **_: np.stack(arrays, axis),
    "unstack": lambda a, *, axis, **_: list(np.moveaxis(a, axis, 0)),
    "split": lambda a, *, sizes, axis, **_: np.split(a, np.cumsum(sizes)[:-1], axis),
    "tile": lambda a, *, reps, **_: np.tile(a, reps),
    "iota": lambda *, dimension, out, **_: lift(np.indices(out)[dimension]),
    "select_n": lambda index, *cases, **_: choose(index, *cases),
}


# Indexing. JAX clamps or drops an index that is out of range; in a plant that is a mistake.


def _fixed(indices: np.ndarray) -> np.ndarray:
    if (known := concrete(indices)) is None:
        raise Unsupported(" with an index that depends on the state or input")
    return known.astype(np.int64)


def _check_range(start: int, size: int, length: int) -> None:
    if not 0 <= start <= length - size:
        index = start - length if start < 0 else start + size - 1
        raise IndexError(f"index {index} is out of range for an array of length {length}")


def _dynamic_slice(eqn: Any, a: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    for axis, (start, size) in enumerate(zip(starts, eqn.params["slice_sizes"], strict=True)):
        if concrete(start) is None:  # such as A[mode] in a switched system
            a = choose(start, *(a.take(range(i, i + size), axis) for i in range(a.shape[axis] - size + 1)))
        else:
            _check_range(first := int(_fixed(start)), size, a.shape[axis])
            a = a.take(range(first, first + size), axis)
    return a


def _dynamic_update_slice(eqn: Any, a: np.ndarray, update: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    result, place = a.copy(), []
    for start, size, length in zip(starts, update.shape, a.shape, strict=True):
        _check_range(first := int(_fixed(start)), size, length)
        place.append(slice(first, first + size))
    result[tuple(place)] = update
    return result


def _gather(eqn: Any, a: np.ndarray, indices: np.ndarray) -> np.ndarray:
    starts = _fixed(indices)
    for column, axis in enumerate(eqn.params["dimension_numbers"].start_index_map):
        for start in starts[..., column].flat:
            _check_range(start, eqn.params["slice_sizes"][axis], a.shape[axis])
    return a.reshape(-1)[np.asarray(_bind(eqn, np.arange(float(a.size)).reshape(a.shape), starts)).astype(int)]


def _scatter(combine: Callable[[Expr, Expr], Expr], eqn: Any, a: Any, indices: Any, updates: np.ndarray) -> np.ndarray:
    """Find where each update lands by gathering with the same dimension numbers."""
    from jax import lax

    starts, numbers = _fixed(indices), eqn.params["dimension_numbers"]
    collapsed = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    window = iter(updates.shape[i] for i in numbers.update_window_dims)
    sizes = [1 if axis in collapsed else next(window) for axis in range(a.ndim)]
    for column, axis in enumerate(numbers.scatter_dims_to_operand_dims):
        for start in starts[..., column].flat:
            _check_range(start, sizes[axis], a.shape[axis])
    places = lax.gather(np.arange(a.size).reshape(a.shape), starts, lax.GatherDimensionNumbers(*numbers), sizes)
    if eqn.primitive.name == "scatter" and (eqn.params["update_jaxpr"] or len(np.unique(places)) < places.size):
        raise Unsupported(" with a function, or with an index that repeats,")
    result = a.flatten()
    for place, update in zip(np.asarray(places).flat, updates.flat, strict=True):
        result[place] = combine(result[place], update)
    return result.reshape(a.shape)


_INDEXING: dict[str, Callable[..., np.ndarray]] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    "scatter": partial(_scatter, lambda old, new: new),
    **{f"scatter{dash}{op}": partial(_scatter, _ELEMENTWISE[op]) for op in ("add", "sub", "mul") for dash in "-_"},
}
