"""Complex SIMD arithmetic, written out as LLVM instructions while numba compiles.

Amplitudes lie in *cells*: one vector of real parts, then one of imaginary parts. LLVM lowers the
vectors to whatever the processor has, so nothing here depends on the instruction set.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

I32, I64 = ir.IntType(32), ir.IntType(64)


class Complex(NamedTuple):
    """One cell in registers. A part of a coefficient that is known to vanish is None."""

    re: Any
    im: Any


class Simd:
    """Emits operations on cells of `lanes` amplitudes of the LLVM type `real`."""

    def __init__(self, builder: Any, real: Any, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.vector = ir.VectorType(real, lanes)
        self.itemsize = 8 if isinstance(real, ir.DoubleType) else 4
        self.zero = ir.Constant(self.vector, [0.0] * lanes)
        name = f"llvm.fmuladd.v{lanes}f{8 * self.itemsize}"
        self._fma = self._declare(name, self.vector, [self.vector] * 3)

    def _declare(self, name: str, result: Any, arguments: list[Any]) -> Any:
        return cgutils.get_or_insert_function(self.builder.module, ir.FunctionType(result, arguments), name)

    def at(self, pointer: Any, offset: Any) -> Any:
        return self.builder.gep(pointer, [I64(offset) if isinstance(offset, int) else offset])

    def _vectors(self, pointer: Any) -> list[Any]:
        return [self.builder.bitcast(self.at(pointer, k), self.vector.as_pointer()) for k in (0, self.lanes)]

    def load(self, pointer: Any) -> Complex:
        return Complex(*(self.builder.load(p, align=self.itemsize) for p in self._vectors(pointer)))

    def store(self, pointer: Any, value: Complex) -> None:
        for p, part in zip(self._vectors(pointer), value):
            self.builder.store(part, p, align=self.itemsize)

    def _shuffle(self, vector: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(I32, self.lanes), order))

    def broadcast(self, pointer: Any) -> Complex:
        """The complex scalar at `pointer`, in every lane."""
        scalars = (self.builder.load(self.at(pointer, k)) for k in (0, 1))
        firsts = (self.builder.insert_element(self.zero, scalar, I32(0)) for scalar in scalars)
        return Complex(*(self._shuffle(first, [0] * self.lanes) for first in firsts))

    def flip(self, value: Complex, mask: int) -> Complex:
        """Lane l takes the amplitude of lane l ^ mask."""
        if not mask:
            return value
        return Complex(*(self._shuffle(part, [lane ^ mask for lane in range(self.lanes)]) for part in value))

    def fma(self, a: Any, b: Any, total: Any) -> Any:
        return self.builder.fmul(a, b) if total is None else self.builder.call(self._fma, [a, b, total])

    def multiply_add(self, c: Complex, x: Complex, total: Complex | None) -> Complex:
        """c x + total."""
        re, im = total or (None, None)
        if c.re is not None:
            re, im = self.fma(c.re, x.re, re), self.fma(c.re, x.im, im)
        if c.im is not None:
            re, im = self.fma(self.builder.fneg(c.im), x.im, re), self.fma(c.im, x.re, im)
        return Complex(re, im)

    def widen(self, value: Complex) -> Complex:
        """The same cell in double precision."""
        if self.itemsize == 8:
            return value
        return Complex(*(self.builder.fpext(p, ir.VectorType(ir.DoubleType(), self.lanes)) for p in value))

    def prefetch(self, pointer: Any) -> None:
        """Ask for a cell's cache lines to be brought to L2."""
        byte = ir.IntType(8).as_pointer()
        function = self._declare("llvm.prefetch.p0", ir.VoidType(), [byte, I32, I32, I32])
        for k in range(0, 2 * self.lanes, 64 // self.itemsize):
            self.builder.call(function, [self.builder.bitcast(self.at(pointer, k), byte), I32(0), I32(2), I32(1)])
