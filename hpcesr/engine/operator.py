"""Matrix-free products of a sum of one- and two-site terms with a distributed vector."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from ..kernels import tables
from ..kernels.cache import product_kernel
from ..model.hamiltonian import Terms
from ..model.matrices import on_pair
from .matvec import Matvec
from .messages import Messages
from .operations import Probe
from .program import Program
from .state import State, guarded

_LARGEST_MERGED = 4  # states of a pair. In a larger one, a site's entries would be repeated too often


def merged_terms(terms: Terms, dims: Sequence[int]) -> Terms:
    """The same sum in fewer terms, which are quicker to measure."""
    singles: dict[int, np.ndarray] = {}
    for sites, matrix in terms:
        if len(sites) == 1:
            singles[sites[0]] = singles.get(sites[0], 0) + matrix
    bonds = [(sites, matrix) for sites, matrix in terms if len(sites) == 2]
    # One-site terms ride on as few bonds as possible, which leaves the other bonds their zeros.
    for accept in (all, any):
        for k, (sites, matrix) in enumerate(bonds):
            if matrix.shape[0] <= _LARGEST_MERGED and accept(site in singles for site in sites):
                bonds[k] = sites, matrix + on_pair(*(singles.pop(site, np.zeros((dims[site],) * 2)) for site in sites))
    return bonds + [((site,), matrix) for site, matrix in singles.items()]


@cache
def _inbox(size: int) -> np.ndarray:
    return guarded(size, 1)[0]


class Operator:
    """sum(terms), ready to act on the vectors of `state`. All ranks of its group must use it together."""

    def __init__(self, state: State, terms: Terms) -> None:
        self.state, self._terms = state, terms
        self._probes: dict[int, Program] = {}

    def element(self, bra: int, ket: int, bins: int = 1) -> np.ndarray:
        """<bra| operator |ket> of two vectors, as [the ket's bin, sample]."""
        layout = self.state.layout
        if bins not in self._probes:
            probes = [Probe(sites, matrix, 0) for sites, matrix in merged_terms(self._terms, layout.dims)]
            self._probes[bins] = self.state.assemble(probes, 2, bins)
        return self.state.run(self._probes[bins], ket, bra).sum(axis=0)

    def add(self, target: int, source: int, factor: complex = 1.0, shift: complex = 0.0) -> None:
        """target += factor * (operator - shift) source"""
        self._multiply(target, source, factor, -factor * shift, adds=True)

    def apply(self, source: int, factor: complex = 1.0, shift: complex = 0.0, *, out: int) -> None:
        """out = factor * (operator - shift) source"""
        self._multiply(out, source, factor, -factor * shift, adds=False)

    @cached_property
    def _matvec(self) -> Matvec:
        return Matvec(self.state.layout, self._terms)

    @cached_property
    def _rows(self) -> range:
        rank = self.state.group.rank
        return range(*self._matvec.first_rows[rank : rank + 2])

    @cached_property
    def _messages(self) -> Messages:
        return Messages(self._matvec, self.state.group)

    def _multiply(self, target: int, source: int, alpha: complex, gamma: complex, adds: bool) -> None:
        """target = alpha operator source + gamma source; or that is added to it."""
        assert target != source
        state, matvec, mine = self.state, self._matvec, self._rows
        state.go_home()
        size = matvec.row_bytes

        real_alpha, streams = not complex(alpha).imag, state.layout.tiling.streams
        adding = matvec.function(False, True, real_alpha) if state.group.size > 1 or matvec.most_links > streams else 0

        def add_rows(address: int, rows: range, targets: np.ndarray, own_rows: bool) -> None:
            functions = matvec.function(True, adds, real_alpha) if own_rows else adding, adding
            origins = address - rows.start * size, state.address(target) - mine.start * size
            lists = matvec.lists if own_rows else 0, matvec.fixed, matvec.most_links, streams
            factors = alpha, gamma if own_rows else 0
            product = np.array([(*functions, *origins, rows.start, rows.stop, size, *lists, *factors)], tables.PRODUCT)
            state.on_threads(lambda k: product_kernel()(*matvec.links, product, targets[state.share(len(targets), k)]))

        add_rows(state.address(source), mine, np.arange(mine.start, mine.stop), own_rows=True)
        for shift, sent, received, targets in self._messages:
            outgoing = incoming = None
            if sent:
                own = state.amplitudes(source).view(np.uint8).reshape(-1, size)
                outgoing = own[sent.start - mine.start : sent.stop - mine.start]
            if received:
                incoming = _inbox(matvec.window * size)[: len(received) * size]
            state.group.pass_on(shift, outgoing, incoming)
            if incoming is not None:
                add_rows(incoming.ctypes.data, received, targets, own_rows=False)
