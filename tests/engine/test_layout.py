"""Layouts at the sizes of real jobs. Nothing is allocated."""

import numpy as np
import pytest
from models import TINY

from hpcesr.engine.layout import Layout, Tiling
from hpcesr.engine.pages import Overlap, route

MIXED = (2, 3, 4, 3, 3, 2, 2, 6, 3, 2, 5, 2, 4)
JOBS = [(dims, ranks) for dims in [(2,) * 20, (3,) * 13, (8,) * 8, (2, 8) * 7, MIXED] for ranks in (1, 3, 6, 48)]
JOBS += [((11,) * 6, 3), ((2,) * 20 + (21, 21), 48), ((6,) * 11, 1000), ((2,) * 36, 1100), ((2,) * 42, 4096)]


@pytest.mark.parametrize(("dims", "ranks"), JOBS)
def test_padding_stays_under_a_tenth_and_pages_stay_few(dims, ranks):
    layout = Layout(dims, ranks)
    assert 1 <= layout.vector_size * ranks / (16 * layout.states) < 1.1
    assert layout.page_bytes >= 512 and layout.slots < 1e6


def test_every_page_that_one_rank_sends_is_awaited_by_another():
    tiling = Tiling(page=64, message=256, chunks=4)
    layouts = [Layout((3, 2, 5, 2, 3, 4, 3), 7, tiling=tiling, rank=rank) for rank in range(7)]
    routes = [route(layout, (5, 6), (2, 4), Overlap((3,), (5,), 2)) for layout in layouts]
    sent = np.array([each.leaving.counts for each in routes])  # [from, piece, to]
    received = np.array([each.arriving.counts for each in routes])
    assert sent.sum() > 0 and (sent == received.T).all()


def test_the_shrunken_tiling_of_the_amplitude_tests_cuts_pages_into_strips():
    layout = Layout((2,) * 9, 3, tiling=TINY)
    assert layout.strip_bytes < layout.page_bytes
