"""Which pages a rank holds while some sites are distributed, and which it trades to distribute others."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.basis import offsets
from ..parallel.transpose import Parcel, Route
from .layout import Layout, Sites

_KEPT = 16  # tables of each kind. They are of narrow integers, since a rank can have a million pages
# For each page of a rank: the tables that are kept, and what it takes to make a route or to put pages in order.
BYTES_OF_PAGE = _KEPT * (16 + 4 + 2) + 160


class Overlap(NamedTuple):
    """The sites whose values cut a rank's pages into chunks, for the work just `before` and `after` a transpose."""

    before: Sites = ()
    after: Sites = ()
    early: int = 0  # new chunks whose pages can travel while the work before goes on


def _strides(layout: Layout) -> dict[int, int]:
    """Of the sites above a page, in the numbers that pages have in the whole vector."""
    first = layout.page_sites
    return {site: layout.size(range(first, site)) for site in range(first, len(layout.dims))}


def _held(layout: Layout, distributed: Sites) -> np.ndarray:
    """The numbers of this rank's pages, slice after slice."""
    strides, mine = _strides(layout), layout.slices(distributed)
    slices, within = (
        offsets([layout.dims[site] for site in sites], [strides[site] for site in sites])
        for sites in (distributed, [site for site in strides if site not in distributed])
    )
    return np.add.outer(slices[mine.start : mine.stop], within).ravel()


def _values(layout: Layout, pages: np.ndarray, sites: Sites) -> np.ndarray:
    """The joint value that `sites` have in each page."""
    strides, values = _strides(layout), np.zeros_like(pages)
    for site in reversed(sites):
        values = values * layout.dims[site] + pages // strides[site] % layout.dims[site]
    return values


@lru_cache(_KEPT)
def page_labels(layout: Layout, distributed: Sites) -> np.ndarray:
    """For each of this rank's pages, the sum of the digits that its amplitudes share."""
    return layout.digit_sums(list(_strides(layout)), _held(layout, distributed)).astype(np.int16)


@lru_cache(_KEPT)
def chunk_pages(layout: Layout, distributed: Sites, cut: Sites) -> np.ndarray:
    """This rank's pages for each value of the sites `cut`, as [chunk, page]."""
    order = np.argsort(_values(layout, _held(layout, distributed), cut), kind="stable")
    return order.astype(np.int32).reshape(layout.size(cut), -1)


def _urgency(layout: Layout, pages: np.ndarray, overlap: Overlap) -> np.ndarray:
    """Low values travel first: the early chunks' pages as they get ready, and then the rest as they are needed."""
    old, new = _values(layout, pages, overlap.before), _values(layout, pages, overlap.after)
    olds, news = layout.size(overlap.before), layout.size(overlap.after)
    return np.where(new < overlap.early, old * news + new, (news + new) * olds + old)


def _parcel(layout: Layout, pages: np.ndarray, distributed: Sites, overlap: Overlap) -> tuple[np.ndarray, Parcel]:
    """Where in `pages` those lie that this rank also holds with these sites `distributed`, and those that another does.

    Each piece takes an equal share of each partner's pages, in an order that both sides know.
    """
    owners = np.searchsorted(layout.first_slices(distributed), _values(layout, pages, distributed), side="right") - 1
    order = np.lexsort((pages, _urgency(layout, pages, overlap), owners)).astype(np.int32)
    staying, moving = order[owners[order] == layout.rank], order[owners[order] != layout.rank]
    partners = owners[moving]
    place = np.arange(len(moving)) - np.searchsorted(partners, partners)
    pieces = ((place + 1) * layout.pieces - 1) // np.bincount(partners)[partners]
    counts = np.bincount(pieces * layout.ranks + partners, minlength=layout.pieces * layout.ranks)
    counts = np.reshape(counts, (layout.pieces, layout.ranks))
    bounds = np.concatenate([[0], counts.sum(axis=1).cumsum()])
    return staying, Parcel(moving[np.argsort(pieces, kind="stable")], counts.astype(np.int32), bounds)


def _pieces_of(parcel: Parcel) -> np.ndarray:
    return np.repeat(np.arange(len(parcel.counts)), np.diff(parcel.bounds))


@lru_cache(_KEPT)
def route(layout: Layout, before: Sites, after: Sites, overlap: Overlap) -> Route:
    old, new = _held(layout, before), _held(layout, after)
    staying_before, leaving = _parcel(layout, old, after, overlap)
    staying_after, arriving = _parcel(layout, new, before, overlap)
    chunks_needed, pieces_needed = np.zeros(layout.pieces, int), np.zeros(layout.size(overlap.after), int)
    np.maximum.at(chunks_needed, _pieces_of(leaving), 1 + _values(layout, old[leaving.pages], overlap.before))
    np.maximum.at(pieces_needed, _values(layout, new[arriving.pages], overlap.after), 1 + _pieces_of(arriving))
    return Route(staying_before, staying_after, leaving, arriving, chunks_needed.tolist(), pieces_needed.tolist())
