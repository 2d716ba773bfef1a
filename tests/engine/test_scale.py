"""The real layouts, schedules and messages of jobs up to 44 spins on 16 384 ranks. No state is allocated."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from models import chain, problem

from hpcesr.engine import pages
from hpcesr.engine.evolution import Circuit, Stepping
from hpcesr.engine.layout import Layout, Tiling
from hpcesr.engine.matvec import Matvec
from hpcesr.engine.messages import Messages, _listing_size, communication_size
from hpcesr.engine.operations import scheduler, visits
from hpcesr.engine.ordering import in_engine_order
from hpcesr.engine.pages import Overlap, route
from hpcesr.methods.registry import method_of
from hpcesr.parallel.transpose import Transpose
from hpcesr.protocol.method import OVERHEAD, Resources

LARGEST_COUNT = 2**31 - 1
LARGEST_MESSAGE = 96 << 20


def tables(spins, **more):
    sites = [{"index": k, "spin": spin} for k, spin in enumerate(spins)]
    system = chain(len(spins), [1, 1, 0.9], site=sites, **more)
    method = {"name": "ac", "dt": 0.1, "steps": 16, "order": 2, "substeps": 1, "seed": 1}
    return {"system": system, "experiment": {"field": 1.0, "temperature": 9.0}, "method": method}


def hamiltonian(spins, **more):
    return in_engine_order(problem(tables(spins, **more)).hamiltonian(1.0))


def seeded_job(seed):
    """Spins and ranks, with 0.1 to 100 GiB of a vector on each rank."""
    rng, spins = np.random.default_rng(seed), []
    ranks = int(2 ** rng.uniform(1, 14)) if seed % 3 else 2 ** int(rng.integers(1, 15))
    states = min(2.0**44, ranks * 2 ** rng.uniform(23, 32.6))
    kinds = [[0.5], [0.5], [1], [2.5], [0.5, 1, 1.5, 2.5], [0.5, 3.5]][seed // 3 % 6]
    while math.prod(2 * spin + 1 for spin in spins) * (2 * max(kinds) + 1) <= states:
        spins.append(float(rng.choice(kinds)))
    return spins, ranks


NAMED = [([0.5] * 36, 16), ([0.5] * 40, 128), ([0.5] * 41, 128), ([0.5] * 44, 16384), ([0.5] * 44, 12000)]
QUICK = [NAMED[0], NAMED[2], ([1] * 21, 100)]
JOBS = QUICK + [pytest.param(*job, marks=pytest.mark.slow) for job in NAMED[1::2]]
JOBS += [pytest.param(*seeded_job(seed), marks=pytest.mark.slow) for seed in range(12)]


def first_transposes(layout, h, count):
    """As the schedule of a few Trotter steps asks for them."""
    planner, found = scheduler(layout, visits(Circuit(h, Stepping(0.1), 1).operations(3))), []
    phases = list(planner.phases(layout.home))
    for phase in phases:
        assert layout.share(phase.distributed) <= (layout.slots - layout._spare_pages) * layout.size(
            range(layout.page_sites)
        )
    for before, after in list(zip(phases, phases[1:]))[:count]:
        tail, head = planner.sections(before, False, False)[2], planner.sections(after, False, False)[0]
        found.append((before.distributed, after.distributed, Overlap(tail.cut, head.cut, layout.size(head.cut) // 2)))
    assert found
    return found


def sent_to(layout, transpose, partner, arriving=False):
    """The pages, by their numbers in the whole vector, and the pieces in which they travel."""
    way = route(layout, *transpose)
    parcel = way.arriving if arriving else way.leaving
    pieces, partners = np.nonzero(parcel.counts)
    counts = parcel.counts[pieces, partners]
    chosen = np.repeat(partners, counts) == partner
    numbers = pages._held(layout, transpose[arriving])[parcel.pages[chosen]]
    return numbers.tolist(), np.repeat(pieces, counts)[chosen].tolist()


@pytest.mark.parametrize(("spins", "ranks"), JOBS)
def test_transposes_keep_within_their_buffers_and_move_each_page_once(spins, ranks):
    h, rng = hamiltonian(spins), np.random.default_rng(ranks)
    tiling, precision = Tiling(chunks=16 if len(spins) % 2 == 0 else 1), "single" if ranks % 5 == 3 else "double"
    layout = Layout(h.dims, ranks, precision=precision, tiling=tiling, rank=int(rng.integers(ranks)))
    for transpose in first_transposes(layout, h, 1):
        way = route(layout, *transpose)
        for parcel, staying, distributed in zip(way[2:4], way[:2], transpose):
            largest = int(parcel.counts.sum(axis=1).max()) * layout.strip_bytes
            assert 0 < largest <= min(LARGEST_MESSAGE, LARGEST_COUNT)
            assert 2 * layout.pieces_at_once * largest <= layout.buffer_size
            count = (
                len(layout.slices(distributed))
                * layout.states
                // layout.size(distributed)
                // layout.size(range(layout.page_sites))
            )
            np.testing.assert_array_equal(np.sort(np.concatenate([staying, parcel.pages])), np.arange(count))
        # What has arrived by the end of a piece fits the slots that are free by then.
        held = len(way.staying_before) + len(way.leaving.pages)
        assert (held + way.arriving.bounds - way.leaving.bounds).max() <= layout.slots
        partner = int(rng.choice(np.flatnonzero(way.leaving.counts.sum(axis=0))))
        other = replace(layout, rank=partner)
        assert sent_to(layout, transpose, partner) == sent_to(other, transpose, layout.rank, arriving=True)
    route.cache_clear()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(50, 300, 50))])
def test_shares_tile_the_vector_and_messages_are_bounded(seed):
    for spins, ranks in [*NAMED, *map(seeded_job, range(seed, seed + 50))]:
        dims = tuple(round(2 * spin + 1) for spin in spins)
        for chunks in (1, 16):
            layout = Layout(dims, ranks, tiling=Tiling(chunks=chunks))
            assert layout.message_size <= LARGEST_MESSAGE and layout.page_bytes % layout.strip_bytes == 0
            assert layout.slots < LARGEST_COUNT and layout.pieces * ranks <= max(layout.slots, 2 * chunks * ranks)
        bounds = layout.first_slices(layout.home) * (layout.states // layout.size(layout.home))
        assert bounds[0] == 0 and bounds[-1] == layout.states and np.diff(bounds).min() >= 0
        assert 16 * np.diff(bounds).max() <= layout.vector_size
        assert replace(layout, rank=ranks // 2).span == range(*bounds[ranks // 2 :][:2])


class Mirror:
    """A group whose other ranks ask for as much as this one, and send back what they get."""

    def __init__(self, layout):
        self.size, self.rank, self.largest, self.count = layout.ranks, layout.rank, 0, 0

    def trade(self, values):
        return [list(each) for each in values]

    def start_exchange(self, rows, sent_counts, received_counts):
        self.largest, self.count, self.rows = max(self.largest, rows.nbytes), self.count + rows.nbytes, rows
        return self

    def received(self):
        return self.rows


def test_a_transpose_sends_large_pages_in_strips():
    layout = Layout((2,) * 21, 16, tiling=Tiling(page=1 << 11, message=1 << 11))
    way, group = route(layout, layout.home, (13, 14, 15, 16), Overlap()), Mirror(layout)
    vector, slots = (
        np.zeros((layout.slots, layout.page_bytes), np.uint8),
        np.arange(len(layout.span) * 16 // layout.page_bytes),
    )
    transpose = Transpose(group, way, [vector], slots, 1, layout.strip_bytes)
    transpose.chunk_done()
    transpose.finish()
    assert group.count == len(way.leaving.pages) * layout.page_bytes
    assert group.largest <= layout.message_size < 15 * layout.page_bytes


def traced(work):
    """Its result, and the bytes that it keeps and that it takes at most."""
    tracemalloc.start()
    result, (kept, peak) = work(), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return result, kept, peak


DIPOLAR = {"dipolar": True, "spacing": 3.0, "g": 2.0}


@pytest.mark.parametrize(
    ("spins", "ranks", "more"),
    [
        ([0.5] * 30, 24, {}),
        pytest.param([0.5] * 38, 16384, {}, marks=pytest.mark.slow),
        pytest.param([0.5] * 31, 64, DIPOLAR, marks=pytest.mark.slow),
        pytest.param([1, 2.5] * 8, 300, {"dm": [0.1, 0.1, 0]}, marks=pytest.mark.slow),
    ],
)
def test_the_messages_of_a_matvec_are_short_and_their_tables_are_planned(spins, ranks, more):
    h = hamiltonian(spins, **more)
    layout = Layout(h.dims, ranks, rank=ranks // 3)
    matvec = Matvec(layout, h.terms())
    matvec._links_outside(matvec.first_rows[layout.rank][None])  # compiles
    messages, kept, peak = traced(lambda: Messages(matvec, Mirror(layout)))
    planned_kept, planned_peak = _listing_size(layout, h)
    assert kept <= planned_kept + (1 << 20) and peak <= planned_peak
    assert_short_and_disjoint(messages, matvec, layout)


@pytest.mark.slow
def test_the_messages_of_the_largest_matvec():
    h = hamiltonian([0.5] * 44)
    layout = Layout(h.dims, 16384, rank=5461)
    matvec = Matvec(layout, h.terms())
    assert_short_and_disjoint(Messages(matvec, Mirror(layout)), matvec, layout)


def assert_short_and_disjoint(messages, matvec, layout):
    ranks = layout.ranks
    bounds, received = matvec.first_rows, [message for message in messages if message.received]
    for shift, _, rows, targets in received:
        owner = (layout.rank - shift) % ranks
        assert bounds[owner] <= rows.start and rows.stop <= bounds[owner + 1]
        assert len(rows) * matvec.row_bytes <= max(layout.tiling.message, matvec.row_bytes)
        assert bounds[layout.rank] <= targets[0] and targets[-1] < bounds[layout.rank + 1]
    starts, stops = np.array(sorted((message.received.start, message.received.stop) for message in received)).T
    assert (stops[:-1] <= starts[1:]).all()


def test_the_tables_of_the_pages_are_planned():
    layout = Layout((2,) * 34, 300, tiling=Tiling(chunks=16), rank=7)
    distributed, cut = tuple(range(layout.page_sites, layout.page_sites + len(layout.home))), ()

    def tables_of_one_transpose():
        return (
            route(layout, layout.home, distributed, Overlap()),
            pages.page_labels(layout, distributed),
            pages.chunk_pages(layout, distributed, cut),
        )

    _, kept, peak = traced(tables_of_one_transpose)
    assert (pages._KEPT - 1) * kept + peak <= pages.BYTES_OF_PAGE * layout.slots


@pytest.mark.parametrize(("spins", "ranks"), NAMED)
def test_the_plan_holds_the_buffers_and_stays_near_the_vectors(spins, ranks):
    (plan,) = method_of(problem(tables(spins))).plans(Resources(ranks, ranks, 1, 32, ranks_on_node=4))
    vectors = 2 * plan.layout.vector_size
    assert (
        plan.memory - OVERHEAD - vectors
        >= communication_size(plan.layout, hamiltonian(spins))
        > plan.layout.buffer_size
    )
    assert plan.memory < 1.15 * 2 * 16 * plan.layout.states / ranks
