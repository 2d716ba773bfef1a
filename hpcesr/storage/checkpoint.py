"""Checkpoints: files beside the output, sealed by a checksum, of which the last two are kept."""

import time
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..parallel.group import Group
from .checksum import is_intact, read_parts, seal
from .datasets import Dataset
from .drafts import publish, remove_drafts
from .hdf5 import Draft, drafted, editing, size_of
from .identity import forget_names
from .space import need_space, writing
from .stream import changing, write_all

_ENDINGS = (".checkpoint", ".checkpoint.previous")


class Checkpoints(NamedTuple):
    newest: Path
    previous: Path


class Newest(NamedTuple):
    path: Path | None  # None if there is nothing at all
    damaged: list[Path]  # newer ones


class Write(NamedTuple):
    size: int  # bytes
    seconds: float

    @classmethod
    def noted_in(cls, attributes: Mapping[str, Any]) -> "Write":
        """A checkpoint's own, which the next start goes by until it has timed another."""
        return cls(int(attributes.get("write_bytes", 0)), attributes.get("write_seconds", 0.0))


def checkpoints(output: Path) -> Checkpoints:
    return Checkpoints(*(output.with_name(output.name + ending) for ending in _ENDINGS))


def newest_whole(output: Path, world: Group) -> Newest:
    """The newest whole checkpoint of the run that writes `output`, or else that file: a checkpoint is the newer."""
    candidates = (*checkpoints(output), output) if output.name else ()
    damaged: list[Path] = []
    forget_names(output.parent)  # another host may have written the last checkpoint just now
    for path in world.on_root(lambda: list(filter(Path.exists, candidates))):
        if not path.name.endswith(_ENDINGS) or is_intact(path, world):
            return Newest(path, damaged)
        damaged.append(path)
    if damaged:
        raise InputError(
            f"{' and '.join(map(str, damaged))}: damaged (the checksum fails), and no good checkpoint is left. "
            "Restore a copy, or start afresh with --overwrite."
        )
    return Newest(None, [])


def write_checkpoint(
    output: Path, world: Group, attributes: Mapping[str, Any], datasets: Mapping[str, Dataset]
) -> Write:
    """Rank 0 gives the attributes and the plain arrays. Every rank gives the same `Spread`s, with its own pieces."""
    (newest, previous), start = checkpoints(output), time.monotonic()

    def make_room() -> None:
        """The disk never holds three. But the oldest stays if the new one is sure to fail."""
        if newest.exists() and previous.exists():
            with writing(newest):
                need_space(newest, size_of(datasets), "this file", freed=previous.stat().st_size)
                previous.unlink()

    def note_write() -> None:
        with writing(newest), editing(draft.path) as file:
            file.attrs.modify("write_bytes", draft.size)
            file.attrs.modify("write_seconds", time.monotonic() - start)

    world.on_root(make_room)
    with drafted(newest, world, {**attributes, "write_bytes": 0, "write_seconds": 0.0}, datasets) as draft:
        world.on_root(note_write)
        _publish_sealed(draft, output, world)
    return world.broadcast(Write(draft.size, time.monotonic() - start))


def _publish_sealed(draft: Draft, output: Path, world: Group) -> None:
    """Rank 0 reads only what the ranks have not summed while they wrote it."""
    newest, previous = checkpoints(output)
    ends = [0, *chain.from_iterable(draft.spread), draft.size]

    def all_parts() -> np.ndarray:
        if world.rank:
            return draft.parts
        with writing(newest), changing(draft.path) as file:
            return np.concatenate([draft.parts, read_parts(file, zip(ends[::2], ends[1::2]))])

    def finish() -> None:
        with writing(newest):
            with changing(draft.path) as file:
                write_all(file, mark, draft.size)
            publish(draft.path, newest, previous)

    mark = seal(world.agree(all_parts), draft.size, world)
    world.on_root(finish)


def keep_as_checkpoint(draft: Draft, output: Path) -> None:
    """On rank 0 alone, which has to read all of the draft."""
    _publish_sealed(draft._replace(spread=[], parts=draft.parts[:0]), output, Group())


def remove_checkpoints(output: Path) -> None:
    newest, previous = checkpoints(output)
    for path in (previous, newest):
        path.unlink(missing_ok=True)


def remove_all_drafts(output: Path) -> None:
    """For the job that holds the lock."""
    for path in (output, checkpoints(output).newest):
        remove_drafts(path)
