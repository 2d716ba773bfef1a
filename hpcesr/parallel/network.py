"""How fast the nodes can send to each other."""

import time

import numpy as np

from .group import Group
from .machine import place_by_node

SWAP_SPEED = 2e9  # bytes a second that a rank is assumed to send
_FIRST_MESSAGE, _LONGEST_MESSAGE = 1 << 16, 1 << 22  # bytes
_LONG_ENOUGH = 0.5  # seconds


def network_rate(world: Group, ranks_on_node: int) -> float:
    """Bytes a second that leave a node, while every rank sends to one on the next node."""
    sent, received = np.ones((2, _LONGEST_MESSAGE), np.uint8)
    with world.split(0, place_by_node(world)) as ring:
        ring.pass_on(ranks_on_node, sent[:_FIRST_MESSAGE], received[:_FIRST_MESSAGE])  # opens the connections
        size, seconds = _FIRST_MESSAGE, 0.0
        while seconds < _LONG_ENOUGH:
            size *= 2
            length = min(size, _LONGEST_MESSAGE)
            ring.barrier()
            start = time.perf_counter()
            for _ in range(size // length):
                ring.pass_on(ranks_on_node, sent[:length], received[:length])
            seconds = ring.mean(time.perf_counter() - start)
    return ranks_on_node * size / seconds
