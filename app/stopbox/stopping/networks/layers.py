"""One unit of a network over many states, with its sum kept in registers.

Left to itself, LLVM stores the sum after every few inputs, since it does not know their number.
That takes more than twice as long.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32
"""States at a time: enough separate sums that no multiplication waits for another."""
_DOUBLE, _FUSED = ir.DoubleType(), ("contract",)


class _Lanes:
    """Arithmetic on so many states at a time."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder, self.kind = builder, ir.VectorType(_DOUBLE, width)

    def constant(self, value: float) -> Any:
        return ir.Constant(self.kind, [value] * self.kind.count)

    def spread(self, address: Any) -> Any:
        word, builder = ir.IntType(32), self.builder
        first = builder.insert_element(self.constant(0.0), builder.load(address), word(0))
        zeros = ir.Constant(ir.VectorType(word, self.kind.count), None)
        return builder.shuffle_vector(first, first, zeros)

    def load(self, address: Any) -> Any:
        return self.builder.load(self.builder.bitcast(address, self.kind.as_pointer()), align=8)

    def store(self, value: Any, address: Any) -> None:
        self.builder.store(value, self.builder.bitcast(address, self.kind.as_pointer()), align=8)

    def add_product(self, total: Any, a: Any, b: Any) -> Any:
        return self.builder.fadd(total, self.builder.fmul(a, b, flags=_FUSED), flags=_FUSED)

    def larger(self, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(">", a, b), a, b)

    def ramp(self, z: Any) -> Any:
        """As `stopbox.stopping.networks.network.ramp`."""
        builder, zero = self.builder, self.constant(0.0)
        size = self.larger(builder.fneg(z), z)
        near = self.larger(zero, builder.fsub(self.constant(1.0), size))
        sixth = builder.fmul(near, self.constant(1 / 6))
        return self.add_product(self.larger(zero, z), builder.fmul(near, near), sixth)


def _unit(finish: Callable[[_Lanes, Any, Any, Any], Any]) -> Any:
    """`finish(lanes, sums, weight's address, output's address)` gives what to store."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row, inputs, out = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2, 4)
        )
        count, n = arguments[1], arguments[3]
        stride, whole = builder.extract_value(inputs.shape, 1), builder.and_(n, n.type(-LANES))
        constant = builder.gep(row.data, [count])
        for start, stop, width in (n.type(0), whole, LANES), (whole, n, 1):
            lanes = _Lanes(builder, width)
            sums = cgutils.alloca_once(builder, lanes.kind)
            with cgutils.for_range_slice(builder, start, stop, n.type(width)) as (i, _):
                builder.store(lanes.spread(constant), sums)
                with cgutils.for_range(builder, count) as loop:
                    at = builder.add(builder.mul(loop.index, stride), i)
                    slope = lanes.spread(builder.gep(row.data, [loop.index]))
                    values = lanes.load(builder.gep(inputs.data, [at]))
                    builder.store(lanes.add_product(builder.load(sums), slope, values), sums)
                weight, target = builder.gep(constant, [n.type(1)]), builder.gep(out.data, [i])
                lanes.store(finish(lanes, builder.load(sums), weight, target), target)

    def declare(_context: Any, _row: Any, _count: Any, _inputs: Any, _n: Any, _out: Any) -> Any:
        vector, whole = types.float64[::1], types.int64
        return types.void(vector, whole, types.float64[:, ::1], whole, vector), emit

    return intrinsic(declare)


put_affine = _unit(lambda lanes, sums, weight, out: sums)
"""`(row, count, inputs, n, out)`: `out[:n]` = `row[:count]` . `inputs[:count]` + `row[count]`."""
put_ramp = _unit(lambda lanes, sums, weight, out: lanes.ramp(sums))
"""Likewise, the ramp of that."""
add_ramp = _unit(
    lambda lanes, sums, weight, out: lanes.add_product(
        lanes.load(out), lanes.spread(weight), lanes.ramp(sums)
    )
)
"""Likewise, but adds that ramp times `row[count + 1]`."""
