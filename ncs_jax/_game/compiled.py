"""How the kernels are compiled, and the two things that they need to tell LLVM directly."""

from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

# No kernel allocates, so none needs reference counts, which would be paid for each array at each call.
# Numba notices a change to a kernel's own file only: after editing a helper, delete __pycache__.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
helper = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
called = njit(no_cpython_wrapper=True, **_OPTIONS)  # a helper that is too long to inline
# A helper that calls a `called` one. Compiled by itself it would have that one optimised all over again.
spliced = njit(inline="always", **_OPTIONS)

LANES = 8


def kernel(function: Any) -> Any:
    try:
        return njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # there is no folder to cache in
        return njit(function, nogil=True, **_OPTIONS)


@intrinsic
def short_loops(_):  # type: ignore[no-untyped-def]
    """Do not unroll or vectorise the calling function. Loops over three axes only lose by it, and it is slow to do."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def and_lanes(_, masks, at, deltas, count, out, to):  # type: ignore[no-untyped-def]
    """`out[to + k] = AND of masks[at + delta + k] over deltas[:count]`, for LANES values of k, in vector registers.

    Returns whether any is not zero, and stops as soon as none is. `masks` needs LANES spare entries at its end.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        masks, deltas, out = (context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 2, 4))
        vector, wide = ir.VectorType(ir.IntType(64), LANES), ir.IntType(LANES)

        def lanes(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array, [index]), vector.as_pointer())

        def some(value: Any) -> Any:
            return builder.icmp_unsigned(
                "!=", builder.bitcast(builder.icmp_unsigned("!=", value, vector(0)), wide), wide(0)
            )

        total = cgutils.alloca_once_value(builder, vector(-1))
        with cgutils.for_range(builder, args[3]) as loop:
            index = builder.add(args[1], builder.load(builder.gep(deltas, [loop.index])))
            builder.store(builder.and_(builder.load(total), builder.load(lanes(masks, index), align=8)), total)
            with builder.if_then(builder.not_(some(builder.load(total)))):
                loop.do_break()
        builder.store(builder.load(total), lanes(out, args[5]), align=8)
        return some(builder.load(total))

    return types.boolean(masks, types.int64, deltas, types.int64, out, types.int64), generate
