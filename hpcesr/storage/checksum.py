"""The seal of a checkpoint: a hash of the CRC-32s of its stretches. Ranks can sum their parts of a stretch apart."""

import hashlib
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..parallel.group import Group
from .identity import identify, opened

STRETCH = 1 << 24  # bytes under one CRC
_MARK = b"hpcesr checksum "
_SUMS_AT_ONCE = 1 << 17  # stretches, whose sums make one message of 1 MiB
PART = np.dtype([("start", np.int64), ("stop", np.int64), ("crc", np.int64)])  # within one stretch
# CRC-32's polynomial and x^8, with x^0 as the highest of 32 bits.
_POLYNOMIAL, _ONE_BYTE, _ALL_BITS = 0xEDB88320, 1 << 23, 0xFFFFFFFF


def cut_at_stretches(start: int, stop: int) -> Iterator[tuple[int, int]]:
    while start < stop:
        end = min(stop, start - start % STRETCH + STRETCH)
        yield start, end
        start = end


def _times(factor: int, values: np.ndarray | int) -> np.ndarray | int:
    """Modulo the polynomial."""
    product = 0 * values
    for bit in reversed(range(32)):
        if factor >> bit & 1:
            product = product ^ values
        values = (values >> 1) ^ (_POLYNOMIAL & -(values & 1))
    return product


def part_of(offset: int, data: bytes | memoryview) -> tuple[int, int, int]:
    """Its CRC starts from 0 and is not inverted at the end. That makes it linear: zeros add nothing."""
    return offset, offset + len(data), zlib.crc32(data, _ALL_BITS) ^ _ALL_BITS


def _shares(parts: np.ndarray, size: int) -> np.ndarray:
    """The CRC of joined parts is the exclusive or of each one's, times x^8 for every byte that follows it."""
    following = np.minimum(size, (parts["start"] // STRETCH + 1) * STRETCH) - parts["stop"]
    shares, power = parts["crc"].copy(), _ONE_BYTE
    for bit in range(int(following.max(initial=0)).bit_length()):
        chosen = following >> bit & 1 == 1
        shares[chosen] = _times(power, shares[chosen])
        power = int(_times(power, power))
    return shares


def _crc_of_zeros(length: int) -> int:
    """What CRC-32 adds to the linear sum of so many bytes."""
    start = np.array([(0, 0, _ALL_BITS)], PART)
    return int(_shares(start, length)[0]) ^ _ALL_BITS


def seal(parts: np.ndarray, size: int, world: Group) -> bytes:
    """Of a file's first `size` bytes, of which each rank gives some `parts`. Only rank 0's counts."""
    parts = np.sort(parts, order="start")
    stretches, shares = parts["start"] // STRETCH, _shares(parts, size)
    count, digest = -(-size // STRETCH), hashlib.sha256()
    for first in range(0, count, _SUMS_AT_ONCE):
        sums = np.zeros(min(_SUMS_AT_ONCE, count - first), "<i8")
        some = slice(*np.searchsorted(stretches, [first, first + len(sums)]))
        np.bitwise_xor.at(sums, stretches[some] - first, shares[some])
        sums = world.exclusive_or(sums)
        sums[:-1] ^= _crc_of_zeros(STRETCH)
        sums[-1] ^= _crc_of_zeros(min(STRETCH, size - (first + len(sums) - 1) * STRETCH))
        digest.update(sums.tobytes())
    return _MARK + digest.digest()


def read_parts(file: int, ranges: Iterable[tuple[int, int]]) -> np.ndarray:
    cut = (part for whole in ranges for part in cut_at_stretches(*whole))
    return np.fromiter((part_of(start, os.pread(file, stop - start, start)) for start, stop in cut), PART)


def stretches_of(rank: int, ranks: int, size: int) -> Iterator[tuple[int, int]]:
    """A rank's share of the reading."""
    return ((start, min(size, start + STRETCH)) for start in range(rank * STRETCH, size, ranks * STRETCH))


def is_intact(path: Path, world: Group) -> bool:
    identity = identify(path, world)
    if not identity.token.startswith(_MARK):
        return False

    def read() -> np.ndarray:
        try:
            with opened(identity) as file:
                return read_parts(file, stretches_of(world.rank, world.size, identity.offset))
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Check that every node can read it.") from None

    return world.broadcast(seal(world.agree(read), identity.offset, world) == identity.token)
