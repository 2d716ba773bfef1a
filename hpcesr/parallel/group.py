"""A set of ranks that act together. Without an MPI library it is one process."""

import contextlib
import pickle
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, Stopped

T = TypeVar("T")
_PASSED_ON = 1  # the tag of such messages
_LONGEST_MESSAGE = 1 << 24  # bytes. Records grow with the run, and MPI counts in 32 bits


def _messages(value: Any) -> Iterator[tuple[bytes, bool]]:
    """Each with whether it is the last."""
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    for start in range(0, len(data), _LONGEST_MESSAGE):
        yield data[start : start + _LONGEST_MESSAGE], start + _LONGEST_MESSAGE >= len(data)


def _joined(first: tuple[bytes, bool], receive: Callable[[], tuple[bytes, bool]]) -> Any:
    data, is_last = bytearray(first[0]), first[1]
    while not is_last:
        more, is_last = receive()
        data += more
    return pickle.loads(data)


def _portable(error: Exception | None) -> Exception | None:
    """One that can be sent to other ranks."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))


@contextlib.contextmanager
def ending_together(end: Callable[[], None]) -> Iterator[None]:
    """Calls `end`, which needs all ranks, unless an error has come that the others may not have. That aborts them."""
    try:
        yield
    except (InputError, Stopped):
        end()
        raise
    end()


class Exchange:
    """An Alltoall under way. It keeps both buffers alive."""

    def __init__(self, request: Any, sent: np.ndarray, received: np.ndarray) -> None:
        self._request, self._sent, self._received = request, sent, received

    def has_arrived(self) -> bool:
        return self._request.Test()

    def received(self) -> np.ndarray:
        """Waits for the rows."""
        self._request.Wait()
        return self._received


class Group:
    """Wraps an mpi4py communicator, or None for a lone process."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.bytes_sent = 0  # of state vectors, by this rank

    def sum(self, values: np.ndarray) -> np.ndarray:
        """The sum over ranks, equal to the last bit on each, since they branch on it."""
        if self.size == 1:
            return values
        total = np.empty(values.shape, values.dtype)
        mine, sums, length = np.ravel(values), total.reshape(-1), _LONGEST_MESSAGE // values.itemsize
        for start in range(0, len(mine), length):
            self.comm.Reduce(mine[start : start + length], sums[start : start + length], root=0)
            self.comm.Bcast(sums[start : start + length], root=0)
        return total

    def exclusive_or(self, values: np.ndarray) -> np.ndarray:
        """Over ranks, for rank 0 alone."""
        if self.size == 1:
            return values
        from mpi4py import MPI

        total = np.zeros_like(values)
        self.comm.Reduce(values, total, MPI.BXOR, root=0)
        return total

    def mean(self, value: float) -> float:
        return value if self.size == 1 else float(self.sum(np.array([value]))[0]) / self.size

    def any(self, *flags: bool) -> list[bool]:
        """For each flag, whether some rank has set it."""
        return list(flags) if self.size == 1 else (self.sum(np.array(flags, int)) > 0).tolist()

    def broadcast(self, value: Any, root: int = 0) -> Any:
        if self.size == 1:
            return value
        messages = _messages(value) if self.rank == root else iter(())

        def receive() -> tuple[bytes, bool]:
            return self.comm.bcast(next(messages, None), root)

        return _joined(receive(), receive)

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and an empty list elsewhere."""
        return [value] if self.size == 1 else self.comm.gather(value) or []

    def scatter(self, values: list[T]) -> T:
        return values[0] if self.size == 1 else self.comm.scatter(values)

    def allgather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else self.comm.allgather(value)

    def barrier(self) -> None:
        if self.size > 1:
            self.comm.Barrier()

    def funnel(self, items: Iterator[T]) -> Iterator[T]:
        """Every rank's `items` on rank 0, one at a time. All ranks must exhaust the result."""
        if self.rank == 0:
            yield from items
            for source in range(1, self.size):
                receive = partial(self.comm.recv, source=source)
                while first := receive():
                    yield _joined(first, receive)
        else:
            for item in items:
                for message in _messages(item):
                    self.comm.ssend(message, dest=0)  # synchronous, or rank 0 would buffer them all
            self.comm.ssend(None, dest=0)

    def start_exchange(self, rows: np.ndarray, sent_counts: np.ndarray, received_counts: np.ndarray) -> Exchange:
        """Send so many of `rows`[row, byte] to each rank in turn, by one Alltoall that runs beside other work."""
        length, self.bytes_sent = rows.shape[1], self.bytes_sent + rows.nbytes
        received = np.empty((received_counts.sum(), length), np.uint8)
        sent_sizes, received_sizes = sent_counts * length, received_counts * length
        return Exchange(self.comm.Ialltoallv([rows, sent_sizes], [received, received_sizes]), rows, received)

    def trade(self, values: list[T]) -> list[T]:
        """Give values[k] to rank k, and return what each rank gave this one."""
        return values if self.size == 1 else self.comm.alltoall(values)

    def pass_on(self, shift: int, sent: np.ndarray | None, received: np.ndarray | None) -> None:
        """Send to the rank `shift` above, while receiving from the one as far below. Either may be left out."""
        requests = []
        if received is not None:
            requests.append(self.comm.Irecv(received, (self.rank - shift) % self.size, _PASSED_ON))
        if sent is not None:
            self.bytes_sent += sent.nbytes
            requests.append(self.comm.Isend(sent, (self.rank + shift) % self.size, _PASSED_ON))
        for request in requests:
            request.Wait()

    @contextlib.contextmanager
    def split(self, colour: int | None, place: int = 0) -> Iterator["Group"]:
        """The ranks of the same `colour`, in the order of their `place`; with None, those on the same node."""
        if self.size == 1:
            yield self
            return
        from mpi4py import MPI

        comm = self.comm.Split_type(MPI.COMM_TYPE_SHARED) if colour is None else self.comm.Split(colour, place)
        with ending_together(comm.Free):
            yield Group(comm)

    def raise_first(self, error: Exception | None) -> None:
        """If any rank gives an error, all raise that of the first such rank."""
        failed = self.allgather(error is not None)
        if any(failed):
            shared = self.broadcast(_portable(error), root=failed.index(True))
            try:
                raise error if error and self.rank == failed.index(True) else shared
            finally:
                del error, shared  # or the error and its traceback would keep each other, and any vectors, alive

    def raising_together(self, work: Callable[[], T], kind: type[Exception] = Exception) -> T:
        """Do `work` on every rank. If any meets an error of this `kind`, all raise that one error.

        The `work` must not communicate, unless all ranks meet such an error at the same point.
        """
        try:
            value = work()
        except kind as error:
            self.raise_first(error)
        self.raise_first(None)
        return value

    def agree(self, work: Callable[[], T]) -> T:
        """Do `work` on every rank. If any finds bad input, all raise that one error."""
        return self.raising_together(work, InputError)

    def on_root(self, work: Callable[[], T]) -> T:
        """Do `work` on rank 0 alone, and give every rank its result or its InputError."""
        return self.broadcast(self.agree(lambda: work() if self.rank == 0 else None))
