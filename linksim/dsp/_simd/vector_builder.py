"""A builder of LLVM vector instructions, for the bodies of Numba intrinsics."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import create_struct_proxy

LANES = 8
"""The doubles in one vector. LLVM splits a vector that is wider than the processor's."""
DOUBLES = ir.VectorType(ir.DoubleType(), LANES)

_INDEX_TYPE = ir.IntType(8 * np.dtype(np.intp).itemsize)
# Typed loosely, since mypy would take an intrinsic's typing context for an argument that callers pass.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


@dataclass(frozen=True)
class Index:
    """A run-time integer. Its arithmetic operators emit LLVM instructions."""

    builder: ir.IRBuilder
    value: Any

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.add(self.value, _value_of(other)))

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.sub(self.value, _value_of(other)))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.mul(self.value, _value_of(other)))

    def __mod__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.urem(self.value, _value_of(other)))


def _value_of(index: Index | int) -> Any:
    return index.value if isinstance(index, Index) else _INDEX_TYPE(int(index))


class Array(NamedTuple):
    """A contiguous array among an intrinsic's arguments."""

    data: Any
    size: Any
    shape: list[Index]


class VectorBuilder:
    """The body of one intrinsic, which works on vectors of `vector_type`. Indices count an array's flat elements.

    Numba cannot check these accesses. So if its bounds checks are on, one outside an array ends the process.
    """

    def __init__(
        self, context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any, vector_type: ir.VectorType = DOUBLES
    ) -> None:
        self.builder = builder
        self._vector_type = vector_type
        self.arguments: list[Any] = []
        """An `Array` or an `Index` for each argument of the intrinsic."""
        for kind, value in zip(signature.args, arguments):
            if isinstance(kind, types.Array):
                array = create_struct_proxy(kind)(context, builder, value=value)
                shape = [Index(builder, builder.extract_value(array.shape, axis)) for axis in range(kind.ndim)]
                self.arguments.append(Array(array.data, array.nitems, shape))
            else:
                self.arguments.append(Index(builder, value))

    def _check_bounds(self, array: Array, first: Any, count: int) -> None:
        builder = self.builder
        is_before = builder.icmp_signed("<", first, _INDEX_TYPE(0))
        is_beyond = builder.icmp_signed(">", builder.add(first, _INDEX_TYPE(count)), array.size)
        with builder.if_then(builder.or_(is_before, is_beyond)):
            trap = builder.module.declare_intrinsic("llvm.trap", fnty=ir.FunctionType(ir.VoidType(), []))
            builder.call(trap, [])

    def _address(self, array: Array, index: Index | int, count: int) -> Any:
        if numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
            self._check_bounds(array, _value_of(index), count)
        return self.builder.gep(array.data, [_value_of(index)])

    def _vector_address(self, array: Array, index: Index | int) -> Any:
        address = self._address(array, index, self._vector_type.count)
        return self.builder.bitcast(address, self._vector_type.as_pointer())

    def load(self, array: Array, index: Index | int) -> Any:
        """Read the vector that begins at `index`."""
        return self.builder.load(self._vector_address(array, index), align=1)

    def store(self, vector: Any, array: Array, index: Index | int) -> None:
        """Write a vector from `index` on."""
        self.builder.store(vector, self._vector_address(array, index), align=1)

    def load_index(self, array: Array, index: Index | int) -> Index:
        """Read one element of an array of indices."""
        return Index(self.builder, self.builder.load(self._address(array, index, 1)))

    def broadcast(self, array: Array, index: Index | int) -> Any:
        """Read one element into every lane."""
        element = self.builder.load(self._address(array, index, 1))
        vector = self.builder.insert_element(self.constant(0), element, _INDEX_TYPE(0))
        return self.shuffle(vector, vector, [0] * self._vector_type.count)

    def constant(self, number: float) -> Any:
        """A vector with `number` in every lane."""
        return ir.Constant(self._vector_type, [number] * self._vector_type.count)

    def shuffle(self, first: Any, second: Any, lanes: list[int]) -> Any:
        """A vector of the numbered `lanes`, where those of `second` are counted on from those of `first`."""
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        return self.builder.shuffle_vector(first, second, mask)

    def variable(self, initial: float = 0) -> Any:
        """The address of a mutable vector (an alloca), which LLVM promotes to a register."""
        with self.builder.goto_entry_block():
            address = self.builder.alloca(self._vector_type)
        self.builder.store(self.constant(initial), address)
        return address

    @contextlib.contextmanager
    def loop(self, start: Index | int, stop: Index | int, step: int = 1) -> Iterator[Index]:
        """Emit a loop over range(start, stop, step) around what the `with` block emits."""
        builder = self.builder
        before = builder.block
        test, body, after = (builder.append_basic_block(name) for name in ("test", "body", "after"))
        builder.branch(test)

        builder.position_at_end(test)
        counter = builder.phi(_INDEX_TYPE)
        counter.add_incoming(_value_of(start), before)
        builder.cbranch(builder.icmp_signed("<", counter, _value_of(stop)), body, after)

        builder.position_at_end(body)
        yield Index(builder, counter)
        counter.add_incoming(builder.add(counter, _INDEX_TYPE(step), flags=["nsw"]), builder.block)
        builder.branch(test)
        builder.position_at_end(after)

    def add(self, first: Any, second: Any) -> Any:
        """The sum of two vectors of doubles."""
        return self.builder.fadd(first, second, flags=["contract"])

    def subtract(self, first: Any, second: Any) -> Any:
        """The difference of two vectors of doubles."""
        return self.builder.fsub(first, second, flags=["contract"])

    def multiply(self, first: Any, second: Any) -> Any:
        """The product of two vectors of doubles."""
        return self.builder.fmul(first, second, flags=["contract"])

    def add_product(self, total: Any, first: Any, second: Any) -> None:
        """Multiply-accumulate: `total` += `first` * `second`, where `total` is a `variable`."""
        self.builder.store(self.add(self.builder.load(total), self.multiply(first, second)), total)

    def sums_of_lanes(self, vectors: list[Any]) -> Any:
        """Horizontal sums: lane i of the result is the sum of the lanes of `vectors[i]`."""
        even, odd = (list(range(first, 2 * LANES, 2)) for first in (0, 1))
        while len(vectors) > 1:
            pairs = zip(vectors[::2], vectors[1::2])
            vectors = [self.add(self.shuffle(*pair, even), self.shuffle(*pair, odd)) for pair in pairs]
        return vectors[0]
