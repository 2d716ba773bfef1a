"""The innermost loops: one per shape, each over the cells that a table of offsets lists."""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .shapes import COUNT, STRIDE_A, STRIDE_B, TABLE, Shape, catalogue
from .simd import I64, Complex, Simd

# The prefetcher's state: iterations until the next fetch, and between fetches; its place in the
# table of the next tile's cells, and that table's end; the tile's offset; the second vector's.
WAIT, SPACING, CURSOR, END, AHEAD, APART = range(6)
NEVER = 1 << 60


class _Emitter:
    """Writes the loops of one operation, given pointers to its arguments."""

    def __init__(self, simd: Simd, psi: Any, operation: Any, tables: Any, fetch: Any) -> None:
        self.simd, self.builder = simd, simd.builder
        self.psi, self.tables, self.fetch = psi, tables, fetch
        self.count = self.read(operation, COUNT)
        self.table = simd.at(tables, self.read(operation, TABLE))
        self.strides = [self.read(operation, STRIDE_A), self.read(operation, STRIDE_B)]

    def read(self, pointer: Any, index: Any) -> Any:
        return self.builder.load(self.simd.at(pointer, index))

    def corners(self, start: Any, bits: int) -> list[Any]:
        pointers = [self.simd.at(self.psi, start)]
        for stride in self.strides[:bits]:
            pointers += [self.simd.at(pointer, stride) for pointer in pointers]
        return pointers

    def prefetch(self, iteration: Any, due: Any) -> None:
        """Fetch the next tile at an even pace, so that memory and arithmetic overlap."""
        b, fetch = self.builder, self.fetch
        with b.if_then(b.icmp_signed("==", iteration, b.load(due))):
            cursor = self.read(fetch, CURSOR)
            entry = self.read(self.tables, cursor)
            # Cell offsets are even, which leaves bit 0 to say "in the second vector".
            offset = b.add(entry, b.mul(b.and_(entry, I64(1)), b.sub(self.read(fetch, APART), I64(1))))
            self.simd.prefetch(self.simd.at(self.psi, b.add(offset, self.read(fetch, AHEAD))))
            cursor = b.add(cursor, I64(1))
            b.store(cursor, self.simd.at(fetch, CURSOR))
            more = b.icmp_signed("<", cursor, self.read(fetch, END))
            b.store(b.select(more, b.add(iteration, self.read(fetch, SPACING)), I64(NEVER)), due)

    def linear(self, shape: Shape, source: Any, target: Any, numbers: Any) -> None:
        """target = matrix source, in place; or target += matrix source."""
        simd, b = self.simd, self.builder
        read, width = (simd.load, 2 * simd.lanes) if shape.lanewise else (simd.broadcast, 2)
        factors = [read(simd.at(numbers, k * width)) for k in range(len(shape.products))]
        if shape.action == "add real":
            factors = [Complex(factor.re, None) for factor in factors]
        products, diagonal = dict(zip(shape.products, factors)), {}
        inputs = self.corners(source, shape.cell_bits)
        adds = shape.action.startswith("add")
        outputs = self.corners(target, shape.cell_bits) if adds else inputs
        rows = sorted({row for row, _, _ in products})
        if shape.action == "rotate":
            diagonal = {row: products.pop((row, row, 0)) for row in rows}
            products = {product: Complex(None, factor.im) for product, factor in products.items()}
        due = cgutils.alloca_once_value(b, self.read(self.fetch, WAIT))
        with cgutils.for_range(b, self.count) as loop:
            self.prefetch(loop.index, due)
            offset = self.read(self.table, loop.index)
            cells = {row: simd.load(simd.at(inputs[row], offset)) for row in rows}
            totals = {row: simd.load(simd.at(outputs[row], offset)) for row in rows if adds or diagonal}
            for (row, column, flip), factor in products.items():
                totals[row] = simd.multiply_add(factor, simd.flip(cells[column], flip), totals.get(row))
            for row in rows:
                value = simd.multiply_add(diagonal[row], totals[row], None) if diagonal else totals[row]
                simd.store(simd.at(outputs[row], offset), value)
        b.store(b.sub(b.load(due), self.count), simd.at(self.fetch, WAIT))

    def dot(self, shape: Shape, source: Any, target: Any, numbers: Any, sums: Any) -> None:
        """sums[set bits of the column] += conj(target) matrix source, lane by lane and in double."""
        simd, b = self.simd, self.builder
        kets, bras = self.corners(source, shape.cell_bits), self.corners(target, shape.cell_bits)
        # Eight independent sums hide the latency of the multiply-add.
        apart = 2 if len(shape.products) < 3 else 1
        totals = [[cgutils.alloca_once_value(b, simd.zero) for _ in range(2 * apart)] for _ in shape.products]
        with cgutils.for_range(b, self.count) as loop:
            offset = self.read(self.table, loop.index)
            for (row, column, flip), running in zip(shape.products, totals):
                x = simd.load(simd.at(kets[column], offset))
                y = simd.flip(simd.load(simd.at(bras[row], offset)), flip)
                for k, (p, q) in enumerate(((y.re, x.re), (y.re, x.im), (y.im, x.im), (b.fneg(y.im), x.re))):
                    total = running[k % len(running)]
                    b.store(simd.fma(p, q, b.load(total)), total)
        binned: dict[int, Complex] = {}
        for k, ((_, column, _), running) in enumerate(zip(shape.products, totals)):
            value = Complex(*(reduce(b.fadd, map(b.load, running[part::2])) for part in (0, 1)))
            weight = simd.load(simd.at(numbers, 2 * simd.lanes * k))
            binned[column.bit_count()] = simd.multiply_add(weight, value, binned.get(column.bit_count()))
        wide = Simd(b, ir.DoubleType(), simd.lanes)
        for ones, value in binned.items():
            pointer = simd.at(sums, 2 * simd.lanes * ones)
            wide.store(pointer, Complex(*map(b.fadd, wide.load(pointer), simd.widen(value))))


@intrinsic
def operate(  # type: ignore[no-untyped-def]
    typing, width, shape, psi, source, target, operation, tables, numbers, first, sums, slot, fetch
):
    """Run the loop of shape number `shape`. The length of the tuple `width` is the number of lanes."""
    kinds = (width, shape, psi, source, target, operation, tables, numbers, first, sums, slot, fetch)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def unwrap(kind: Any, value: Any) -> Any:
            return context.make_array(kind)(context, builder, value).data if hasattr(kind, "ndim") else value

        simd = Simd(builder, context.get_data_type(kinds[2].dtype), len(kinds[0]))
        _, shape, psi, source, target, operation, tables, numbers, first, sums, slot, fetch = map(unwrap, kinds, values)
        emitter = _Emitter(simd, psi, operation, tables, fetch)
        done = builder.append_basic_block("done")
        switch = builder.switch(shape, done)
        for case, number in catalogue(simd.lanes).items():
            block = builder.append_basic_block(f"shape{number}")
            switch.add_case(I64(number), block)
            builder.position_at_end(block)
            if case.action == "dot":
                emitter.dot(case, source, target, simd.at(numbers, first), simd.at(sums, slot))
            else:
                emitter.linear(case, source, target, simd.at(numbers, first))
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.void(*kinds), generate


@intrinsic
def popcount(typing, value):  # type: ignore[no-untyped-def]
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])
