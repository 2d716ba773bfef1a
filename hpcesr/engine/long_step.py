"""A Trotter step in stretches of layers, where it has too many gates for one program or takes too long for a piece."""

from functools import lru_cache

from .operations import Gate
from .pace import cost
from .state import State
from .trotter import Product, splitting

MOST_GATES = 4096  # of a step that is listed whole. A longer one repeats a stretch, which is quicker to assemble
_PROGRAMS_KEPT = 8

Stretch = tuple[tuple[int, float], ...]  # layers in turn, each with its time in substeps


class LongStep:
    """`substeps` steps of `product`, as a sequence of `length` factors. Checkpoints count in these."""

    def __init__(self, product: Product, order: int, substeps: int) -> None:
        self.product, self._substeps = product, substeps
        self._once = splitting(product.count, order, 1)
        self._period = len(self._once) - 1  # the last layer of a substep is the first of the next
        self.length = substeps * self._period + 1
        gates = product.gates(self._once)
        self.factor_cost = cost(gate.matrix for gate in gates) / len(self._once)
        self.longest_stretch = max(1, self._period * max(1, MOST_GATES // max(1, len(gates))))

    def _factor(self, number: int) -> tuple[int, float]:
        if not self._period:
            return 0, self._substeps
        layer, weight = self._once[number % self._period]
        joins_substeps = number % self._period == 0 and 0 < number < self.length - 1
        return layer, 2 * weight if joins_substeps else weight

    def stretch(self, start: int, most: int) -> Stretch:
        stop = min(self.length, start + min(most, self.longest_stretch))
        return tuple(map(self._factor, range(start, stop)))

    def gates(self, stretch: Stretch) -> list[Gate]:
        return self.product.gates(list(stretch))


class Stretches:
    """Applies `step` to vector 0, or to vectors 0 and 1."""

    def __init__(self, state: State, step: LongStep, vectors: int) -> None:
        self._state, self._step, self._vectors = state, step, vectors
        self._program = lru_cache(_PROGRAMS_KEPT)(lambda stretch, _: state.assemble(step.gates(stretch), vectors))

    def piece(self, done: int) -> int:
        """Go on after `done` factors. Returns how many are done then, or 0 if the step has ended."""
        state, step = self._state, self._step
        each = self._vectors * step.factor_cost
        stop = min(step.length, done + state.pace.count(each))
        with state.pace.timing((stop - done) * each):
            while done < stop:
                stretch = step.stretch(done, stop - done)
                state.run(self._program(stretch, state.distributed), 0, self._vectors - 1)
                done += len(stretch)
        return done % step.length
