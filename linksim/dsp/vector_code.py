"""LLVM code for vectors of eight doubles, from which the filters' and the transforms' inner loops are built."""

from typing import Any

from llvmlite import ir
from numba import types

LANES = 8


class VectorCode:
    """Writes the body of one Numba intrinsic. Places count doubles, and nothing is bounds-checked."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._context, self.builder = context, builder
        self.zeros = ir.Constant(ir.VectorType(ir.DoubleType(), LANES), None)
        self.arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments)
        ]
        """With each array as the address of its data."""

    def whole(self, number: Any) -> Any:
        return self._context.get_constant(types.intp, number) if isinstance(number, int) else number

    def moved(self, data: Any, count: Any, step: Any = 1) -> Any:
        return self.builder.gep(data, [self.builder.mul(self.whole(count), self.whole(step))])

    def _vector_at(self, data: Any, place: Any) -> Any:
        return self.builder.bitcast(self.moved(data, place), self.zeros.type.as_pointer())

    def load(self, data: Any, place: Any = 0) -> Any:
        return self.builder.load(self._vector_at(data, place), align=8)

    def store(self, vector: Any, data: Any, place: Any = 0) -> None:
        self.builder.store(vector, self._vector_at(data, place), align=8)

    def prefetch(self, data: Any) -> None:
        address, flag = self.builder.bitcast(data, ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = self.builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        self.builder.call(function, [address, flag(0), flag(2), flag(1)])  # to read, into the second cache, as data

    def shuffle(self, one: Any, other: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes))

    def spread(self, data: Any, place: Any = 0) -> Any:
        """One double in every lane."""
        first = self.builder.insert_element(self.zeros, self.builder.load(self.moved(data, place)), self.whole(0))
        return self.shuffle(first, first, [0] * LANES)

    def constant(self, number: float) -> Any:
        return ir.Constant(self.zeros.type, [float(number)] * LANES)

    def add(self, one: Any, other: Any) -> Any:
        return self.builder.fadd(one, other, flags=["contract"])

    def subtract(self, one: Any, other: Any) -> Any:
        return self.builder.fsub(one, other, flags=["contract"])

    def multiply(self, one: Any, other: Any) -> Any:
        return self.builder.fmul(one, other, flags=["contract"])

    def add_product(self, total: Any, one: Any, other: Any) -> None:
        """`total` is a variable, as `cgutils.alloca_once_value` makes it."""
        self.builder.store(self.add(self.builder.load(total), self.multiply(one, other)), total)
