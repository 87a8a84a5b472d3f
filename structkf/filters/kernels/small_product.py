"""The product of small matrices, for compiled loops.

BLAS first copies its operands into panels, which at a filter's sizes costs as much as the
arithmetic. Here a tile of the result is summed in vector registers, straight from the operands
(Heinecke et al. 2016, LIBXSMM). numba has no vector type, so the tile is written in LLVM's terms.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

from structkf._compiled import kernel
from structkf._values import Array

# A tile is ROWS by three vectors of _LANES numbers, which with its operands fills the registers.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
ROWS, _LANES = (7, 8) if "+avx512f" in _FEATURES else (4, 4)
_WIDTH = 3 * _LANES

_MATRIX = types.Array(types.float64, 2, "A", readonly=True)
_PRODUCT = types.void(_MATRIX, _MATRIX, _MATRIX, types.float64, types.boolean)
_VECTOR, _INDICES = ir.VectorType(ir.DoubleType(), _LANES), ir.VectorType(ir.IntType(64), _LANES)


def _call_tiled(context: Any, builder: Any, _: Any, args: Any) -> None:
    """Emit the call. Without ``add`` it adds if there is a factor, and without that it is 1."""
    one = context.get_constant(types.float64, 1.0)
    rest = {3: [one, cgutils.false_bit], 4: [cgutils.true_bit], 5: []}[len(args)]
    context.compile_internal(builder, _tiled, _PRODUCT, [*args, *rest])


@intrinsic
def product(_: Any, A: Any, B: Any, out: Any) -> Any:
    """``out = A B``. ``A`` may be any view, but each row of ``B`` and ``out`` is contiguous."""
    return types.void(*_PRODUCT.args[:3]), _call_tiled


@intrinsic
def add_product(_: Any, A: Any, B: Any, out: Any, factor: Any) -> Any:
    """``out += factor A B``, for operands as in ``product``."""
    return types.void(*_PRODUCT.args[:4]), _call_tiled


@intrinsic
def general_product(_: Any, A: Any, B: Any, out: Any, factor: Any, add: Any) -> Any:
    """``out = factor A B``, plus ``out`` itself if ``add``."""
    return _PRODUCT, _call_tiled


@kernel
def add_square(P: Array, factor: float, V: Array) -> None:
    """``P += factor V' V`` on and above the diagonal. What lies below is left meaningless."""
    for top in range(0, len(P), ROWS):
        add_product(V[:, top : top + ROWS].T, V[:, top:], P[top : top + ROWS, top:], factor)


def _tiled(A: Array, B: Array, out: Array, factor: float, add: bool) -> None:
    if len(out) and len(B) and out.shape[1] > 1 and (B.strides[1] != 8 or out.strides[1] != 8):
        raise ValueError("The rows of a product's last two operands must be contiguous.")
    left = 0
    while left < out.shape[1]:
        wide, top = out.shape[1] - left > 2 * _LANES, 0
        while top < out.shape[0]:
            if wide:
                _wide_tile(A, B, out, factor, add, top, left)
            else:
                _narrow_tile(A, B, out, factor, add, top, left)
            top += ROWS
        left += _WIDTH if wide else _LANES


def _tile(vectors: int) -> Any:
    """The code for ``ROWS`` rows of ``out`` from ``[top, left]`` on, cut off at its edges."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        A, B, out = (context.make_array(_MATRIX)(context, builder, M) for M in args[:3])
        factor, add, top, left = args[3:]
        code, (height, width) = _Vectors(builder), cgutils.unpack_tuple(builder, out.shape)
        rows = [builder.add(top, top.type(i)) for i in range(ROWS)]
        inside = [builder.icmp_signed("<", row, height) for row in rows]
        # A row past the last repeats the first, and is not stored.
        rows = [builder.select(ok, row, top) for ok, row in zip(inside, rows, strict=True)]
        columns = [builder.add(left, left.type(j * _LANES)) for j in range(vectors)]
        masks = [None] * (vectors - 1) + [code.lanes_below(builder.sub(width, columns[-1]))]
        sums = [[cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in columns] for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(A.shape, 1)) as loop:
            b = [code.load(B, loop.index, *place) for place in zip(columns, masks, strict=True)]
            for row, totals in zip(rows, sums, strict=True):
                a = code.spread(builder.load(code.address(A, row, loop.index)))
                for part, total in zip(b, totals, strict=True):
                    builder.store(code.multiply_add(a, part, builder.load(total)), total)
        for ok, row, totals in zip(inside, rows, sums, strict=True):
            with builder.if_then(ok, likely=True):
                for column, mask, total in zip(columns, masks, totals, strict=True):
                    old = builder.select(add, code.load(out, row, column, mask), _VECTOR(None))
                    new = code.multiply_add(code.spread(factor), builder.load(total), old)
                    code.store(new, out, row, column, mask)

    signature = types.void(*_PRODUCT.args, types.intp, types.intp)
    return intrinsic(lambda _, A, B, out, factor, add, top, left: (signature, emit))


class _Vectors:
    """Emits operations on ``_LANES`` neighbours in a row. A mask leaves some of them untouched."""

    def __init__(self, builder: Any) -> None:
        self._builder, self._alignment = builder, ir.IntType(32)(8)

    def spread(self, value: Any) -> Any:
        empty, first = ir.VectorType(value.type, _LANES)(None), ir.IntType(32)(0)
        one = self._builder.insert_element(empty, value, first)
        return self._builder.shuffle_vector(one, empty, ir.VectorType(first.type, _LANES)(None))

    def lanes_below(self, count: Any) -> Any:
        return self._builder.icmp_signed("<", _INDICES(list(range(_LANES))), self.spread(count))

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self._call(f"fmuladd.v{_LANES}f64", _VECTOR, a, b, c)

    def address(self, M: Any, row: Any, column: Any) -> Any:
        builder = self._builder
        down, along = cgutils.unpack_tuple(builder, M.strides)
        offset = builder.add(builder.mul(row, down), builder.mul(column, along))
        start = builder.bitcast(M.data, cgutils.voidptr_t)
        return builder.bitcast(builder.gep(start, [offset]), M.data.type)

    def load(self, M: Any, row: Any, column: Any, mask: Any) -> Any:
        at = self._builder.bitcast(self.address(M, row, column), _VECTOR.as_pointer())
        if mask is None:
            return self._builder.load(at, align=8)
        name = f"masked.load.v{_LANES}f64.p0"
        return self._call(name, _VECTOR, at, self._alignment, mask, _VECTOR(None))

    def store(self, value: Any, M: Any, row: Any, column: Any, mask: Any) -> None:
        at = self._builder.bitcast(self.address(M, row, column), _VECTOR.as_pointer())
        if mask is None:
            self._builder.store(value, at, align=8)
        else:
            name = f"masked.store.v{_LANES}f64.p0"
            self._call(name, ir.VoidType(), value, at, self._alignment, mask)

    def _call(self, name: str, result: Any, *args: Any) -> Any:
        kind = ir.FunctionType(result, [arg.type for arg in args])
        function = cgutils.get_or_insert_function(self._builder.module, kind, f"llvm.{name}")
        return self._builder.call(function, args)


_wide_tile, _narrow_tile = _tile(3), _tile(1)
