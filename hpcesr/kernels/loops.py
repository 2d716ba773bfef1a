"""The innermost loops of gates and measurements. Every lane does the same, so they serve any width.

A loop takes the address of a block of the tile, the start and the end of a table of offsets within that block, the
offsets of its cells from each of those, its numbers, and where to add its sums.
"""

from collections.abc import Callable, Iterator
from functools import cache, reduce
from itertools import count
from typing import Any

from .shapes import ROWS_AT_ONCE, InnerProduct, Shape, wide_starts
from .simd import I64, WORD, Complex, Simd, Width

_NUMBERS_HELD = 8  # in registers for a whole loop. More are read where they are used


def _row(simd: Simd, cells: list[Complex], numbers: Iterator[Any]) -> Complex:
    total = None
    for cell in cells:
        total = simd.multiply_add(Complex(next(numbers), next(numbers)), cell, total)
    assert total
    return total


def _dense(simd: Simd, cells: list[Complex], numbers: Iterator[Any]) -> Iterator[tuple[int, Complex]]:
    for row in range(len(cells)):
        yield row, _row(simd, cells, numbers)


def _mirror(simd: Simd, cells: list[Complex], numbers: Iterator[Any]) -> Iterator[tuple[int, Complex]]:
    pairs = len(cells) // 2
    middle = cells[pairs:-pairs]
    sums = [simd.add(cells[k], cells[-1 - k]) for k in range(pairs)] + middle
    differences = [simd.subtract(cells[k], cells[-1 - k]) for k in range(pairs)]
    for row in range(pairs):
        even, odd = _row(simd, sums, numbers), _row(simd, differences, numbers)
        yield row, simd.add(even, odd)
        yield -1 - row, simd.subtract(even, odd)
    if middle:
        yield pairs, _row(simd, sums, numbers)


def _rotate(simd: Simd, cells: list[Complex], numbers: Iterator[Any]) -> Iterator[tuple[int, Complex]]:
    for row in range(2):
        turned = simd.multiply_add(Complex(None, next(numbers)), cells[1 - row], cells[row])
        yield row, _row(simd, [turned], numbers)


def _shear(simd: Simd, cells: list[Complex], numbers: Iterator[Any]) -> Iterator[tuple[int, Complex]]:
    tangent = next(numbers)
    yield 0, simd.multiply_add(Complex(simd.builder.fneg(tangent), None), cells[1], cells[0])
    yield 1, simd.multiply_add(Complex(tangent, None), cells[0], cells[1])


_FORMS = {"shear": _shear, "dense": _dense, "mirror": _mirror, "rotate": _rotate}


def _measure(simd: Simd, products: tuple[InnerProduct, ...], load: Callable[[int], Complex], sums: list[Any]) -> None:
    """Each product has an equal share of the running `sums`: real and imaginary parts in turn."""
    summed = cache(lambda group: reduce(simd.add, map(load, group)))
    for number, product in enumerate(products):
        x, y, each = summed(product.kets), summed(product.bras), len(sums) // len(products)
        for k, (p, q) in enumerate(((y.re, x.re), (y.re, x.im), (y.im, x.im), (simd.builder.fneg(y.im), x.re))):
            place = each * number + k % each
            sums[place] = simd.fma(p, q, sums[place])


def _totals(simd: Simd, shape: Shape, sums: list[Any], numbers: Any) -> dict[int, Complex]:
    totals: dict[int, Complex] = {}
    for number, product in enumerate(shape.products):
        each, first = len(sums) // len(shape.products), shape.numbers + 2 * number
        own = sums[each * number : each * (number + 1)]
        value = Complex(reduce(simd.builder.fadd, own[0::2]), reduce(simd.builder.fadd, own[1::2]))
        weight = Complex(simd.number(numbers, first), simd.number(numbers, first + 1))
        totals[product.total] = simd.multiply_add(weight, value, totals.get(product.total))
    return totals


def operate(simd: Simd, shape: Shape, *arguments: Any) -> None:
    """The offsets of a measurement's totals follow those of the cells. They are kept lane by lane, and in double."""
    base, start, stop, cells, numbers, totals = arguments[:6]
    products, blocks = shape.products, shape.blocks
    if blocks and blocks[0].form == "wide":
        return _wide_gate(simd, len(blocks[0].cells), base, start, stop, cells, numbers)
    used = 1 + max(max(group) for group in [p.bras + p.kets for p in products] + [block.cells for block in blocks])
    corners = [simd.at(base, simd.word(cells, k)) for k in range(used)]
    last_block = {cell: number for number, block in enumerate(blocks) for cell in block.cells}
    held = [simd.number(numbers, k) for k in range(shape.numbers)] if shape.numbers <= _NUMBERS_HELD else []

    def step(entry: Any, *running: Any) -> list[Any]:
        offset, sums = simd.word(entry), list(running)
        load = cache(lambda k: simd.load(simd.at(corners[k], offset)))
        _measure(simd, products, load, sums)
        changed: dict[int, Complex] = {}
        for number, (form, own, first) in enumerate(blocks):
            factors = iter(held[first:]) if held else (simd.number(numbers, k) for k in count(first))
            for row, value in _FORMS[form](simd, [changed.get(k) or load(k) for k in own], factors):
                changed[own[row]] = value
                if last_block[own[row]] == number:
                    simd.store(simd.at(corners[own[row]], offset), value)
        return sums

    # Eight independent sums, or a gate between them, hide the latency of the multiply-add.
    each = 4 if len(products) < 3 and not blocks else 2
    sums = simd.loop(start, stop, WORD, step, [simd.zero] * (each * len(products)))
    wide = Simd(simd.builder, Width(8, simd.width.lanes))
    for total, value in _totals(simd, shape, sums, numbers).items():
        address = simd.at(totals, simd.word(cells, used + total))
        wide.store(address, wide.add(wide.load(address), simd.widen(value)))


def _wide_gate(simd: Simd, size: int, base: Any, start: Any, stop: Any, cells: Any, numbers: Any) -> None:
    builder, cell = simd.builder, simd.width.cell
    copy = builder.ptrtoint(builder.alloca(simd.register, 2 * size), I64)
    last_rows = simd.at(cells, WORD * (size - ROWS_AT_ONCE))

    def add_column(source: Any, factors: Any, *sums: Any) -> list[Any]:
        x, following = simd.load(source), [simd.at(factors, 2 * ROWS_AT_ONCE * simd.width.itemsize)]
        for k in range(0, 2 * ROWS_AT_ONCE, 2):
            factor = Complex(simd.number(factors, k), simd.number(factors, k + 1))
            following += simd.multiply_add(factor, x, Complex(*sums[k : k + 2]))
        return following

    def apply(entry: Any) -> None:
        corner = simd.at(base, simd.word(entry))

        def keep(row: Any, target: Any) -> list[Any]:
            simd.store(target, simd.load(simd.at(corner, simd.word(row))))
            return [simd.at(target, cell)]

        def multiply(rows: Any, factors: Any) -> list[Any]:
            zeros = [simd.zero] * (2 * ROWS_AT_ONCE)
            factors, *sums = simd.loop(copy, simd.at(copy, size * cell), cell, add_column, [factors, *zeros])
            rows = builder.select(builder.icmp_unsigned("<", rows, last_rows), rows, last_rows)
            for k in range(ROWS_AT_ONCE):
                simd.store(simd.at(corner, simd.word(rows, k)), Complex(*sums[2 * k : 2 * k + 2]))
            return [factors]

        simd.loop(cells, simd.at(cells, WORD * size), WORD, keep, [copy])
        step = WORD * ROWS_AT_ONCE
        simd.loop(cells, simd.at(cells, step * len(wide_starts(size))), step, multiply, [numbers])

    simd.loop(start, stop, WORD, apply)
