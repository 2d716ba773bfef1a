"""The offsets and messages of checkpoints far larger than this machine, without their states."""

import math
import pickle
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from hpcesr.engine.layout import Layout
from hpcesr.parallel import group
from hpcesr.storage import checksum, runs
from hpcesr.storage.datasets import Dataset, Piece, Spread
from hpcesr.storage.hdf5 import lay_out
from hpcesr.storage.sample_buffer import SampleBuffer
from hpcesr.storage.samples import SampleFormat, Samples
from hpcesr.storage.stream import Stream

MOST_STATES, MOST_RANKS = 2**44, 16384


def drawn(seed):
    rng = np.random.default_rng(seed)
    dims, states = [], 2 ** rng.uniform(30, 44)
    for dim in rng.choice([2, 3, 4, 6, 8], 44).tolist():
        if math.prod(dims) * dim <= states:
            dims.append(dim)
    return Layout(tuple(dims), int(2 ** rng.uniform(1, 14)), precision=("double", "single")[seed % 2])


LAYOUTS = [Layout((2,) * 44, MOST_RANKS), Layout((2,) * 36, 17), drawn(0)]
LAYOUTS += [
    pytest.param(layout, marks=pytest.mark.slow) for layout in (Layout((2,) * 44, 12289), *map(drawn, range(1, 12)))
]


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: f"{len(layout.dims)}on{layout.ranks}")
def test_the_ranks_tile_each_vector_once_and_share_no_page(tmp_path, layout):
    shape, itemsize = (2, 2, layout.states), layout.dtype.itemsize
    with (tmp_path / "draft").open("w+b") as draft:
        stream = Stream(draft.fileno())
        stream.failure = OSError()  # so that it all stays in memory
        with h5py.File(stream, "w") as file:
            datasets = {"states": Dataset(Spread(shape, layout.dtype, iter(()))), "after": Dataset(np.ones(99))}
            first = lay_out(file, {"run_file": "text"}, datasets)["states"]
    last = first + math.prod(shape) * itemsize
    assert all(offset + len(data) <= first or offset >= last for offset, data in stream._unwritten)

    ends = (layout.first_slices(layout.home) * (layout.states // layout.size(layout.home))).tolist()
    for rank in (0, layout.ranks // 3, layout.ranks - 1):
        assert replace(layout, rank=rank).span == range(ends[rank], ends[rank + 1])
    one = np.zeros(1, layout.dtype)
    pieces = (Piece((*vector, start), one) for vector in np.ndindex(shape[:2]) for start in ends[:-1])
    starts = np.array([offset for offset, _ in runs._placed({first: Spread(shape, layout.dtype, pieces)})])
    stops = starts + np.tile(np.diff(ends), 4) * itemsize
    assert [*starts.tolist(), last] == [first, *stops.tolist()]

    for page in (runs.PAGE, 1 << 21):
        assert checksum.STRETCH % page == 0  # so cutting a range into runs makes no further edges
        own = np.array([runs.whole_pages(*ends, page) for ends in zip(starts.tolist(), stops.tolist())])
        assert (starts <= own[:, 0]).all() and (own[:, 0] <= own[:, 1]).all() and (own[:, 1] <= stops).all()
        assert not (own[own[:, 0] < own[:, 1]] % page).any()
        assert (own[:, 0] - starts).max() < page and (stops - own[:, 1]).max() < page


@pytest.mark.slow
def test_the_largest_checkpoint_is_sealed_in_short_messages():
    size, sent = 2 * 16 * MOST_STATES + 12345, []
    world = SimpleNamespace(exclusive_or=lambda sums: (sent.append(sums.nbytes), sums)[1])
    mine = list(checksum.stretches_of(0, MOST_RANKS, size))
    checksum.seal(np.array([(*ends, 1) for ends in mine], checksum.PART), size, world)
    assert len(mine) == 2049 and mine[-1][1] == size
    assert max(sent) <= 1 << 20 and sum(sent) == 8 * math.ceil(size / checksum.STRETCH)


def test_scattered_samples_go_to_rank_0_a_few_at_a_time(tmp_path):
    pieces = (Piece((row, 0), np.ones(1000)) for row in range(0, 3000, 2))
    with (tmp_path / "draft").open("wb") as draft:
        writer = runs._Writer(draft.fileno(), runs.PAGE, {99: Spread((3000, 1000), np.dtype(float), pieces)})
        sizes = [sum(len(data) for _, data in edges) for edges in iter(writer.write_pages, [])]
    assert sum(sizes) == 1500 * 8000 and max(sizes) < 5 << 20


class Measured:
    """A communicator that notes the size of what it is given."""

    def __init__(self, comm):
        self._comm, self.sizes = comm, []

    def __getattr__(self, name):
        def call(*given, **options):
            self.sizes.append(len(pickle.dumps(given[:1])))
            return getattr(self._comm, name)(*given, **options)

        return call


@pytest.mark.mpi(min_size=2)
def test_records_and_series_of_any_size_travel_in_short_messages(world, monkeypatch):
    monkeypatch.setattr(group, "_LONGEST_MESSAGE", 1000)
    format = SampleFormat({"energy": "K"}, (), 20, 1.0, np.dtype(complex), parts=30)
    records = np.zeros(10 * world.size, format.dtype)
    records["index"] = np.arange(len(records))
    series = np.random.default_rng(0).normal(size=(len(records), 30, 40)).view(complex)
    buffer, comm, mine = SampleBuffer(format, None), Measured(world.comm), slice(world.rank, None, world.size)
    buffer.add(Samples.held(format, records[mine], series[mine]))
    gathered = buffer.gathered(group.Group(comm))
    np.testing.assert_array_equal(gathered.series(0, len(records)), series)
    np.testing.assert_array_equal(gathered.records, records)
    assert max(comm.sizes) < 1300
