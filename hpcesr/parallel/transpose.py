"""The Alltoall transpose that trades bits of the rank for bits of the local index."""

import numpy as np

from .group import Group


def transpose(group: Group, rank_bits: list[int], items: np.ndarray, parts: np.ndarray, pieces: np.ndarray) -> int:
    """Trade items[piece + parts[v]] with the rank whose `rank_bits` read v; return the bytes sent.

    It works in place, one piece at a time, so its buffers are as small as `parts`.
    """
    others = group.rank & ~sum(1 << bit for bit in rank_bits)
    ranks = [others | sum((v >> k & 1) << bit for k, bit in enumerate(rank_bits)) for v in range(len(parts))]
    parts = np.delete(parts, ranks.index(group.rank), axis=0)
    ranks.remove(group.rank)
    received = np.empty(parts.shape, items.dtype)
    for piece in pieces:
        where = parts + piece
        group.exchange(items[where], received, ranks)
        items[where] = received
    return received.nbytes * len(pieces)
