"""Writing one HDF5 file from many ranks. Rank 0 lays it out, and each rank then fills in its own part."""

import contextlib
import os
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..parallel.group import Group
from .datasets import Dataset, Spread
from .drafts import drafting
from .identity import TOKEN_SIZE, Identity
from .runs import write_runs
from .space import need_space, writing
from .stream import Stream, changing, write_all


class Draft(NamedTuple):
    """A whole HDF5 file that does not have its name yet."""

    path: Path
    size: int
    spread: list[tuple[int, int]]  # the ranges of bytes that the `Spread`s take
    parts: np.ndarray  # of their checksum, as far as this rank gave them


@contextlib.contextmanager
def editing(path: Path, mode: str = "r+") -> Iterator[h5py.File]:
    """On one rank. A write that fails raises its plain OSError, once HDF5 has closed the file."""
    with changing(path, os.O_CREAT | os.O_EXCL if mode == "w" else 0) as descriptor:
        stream = Stream(descriptor)
        with h5py.File(stream, mode) as file:
            yield file
        stream.finish()


def add_datasets(file: h5py.File, datasets: Mapping[str, Dataset]) -> None:
    for path, (values, _, units, attributes) in datasets.items():
        if isinstance(values, Spread):
            settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            file.create_dataset(path, values.shape, values.dtype, dcpl=settings)
        else:
            file.create_dataset(path, data=values)
        file[path].attrs.update({"units": units, **attributes})
    for path, dataset in datasets.items():
        if dataset.axes == (path.split("/")[-1],):
            file[path].make_scale(dataset.axes[0])
    for path, dataset in datasets.items():
        for k, axis in enumerate(dataset.axes):
            if not file[path].is_scale:
                file[path].dims[k].attach_scale(file[path].parent[axis])


def size_of(datasets: Mapping[str, Dataset]) -> int:
    return sum(dataset.values.nbytes for dataset in datasets.values())


def lay_out(file: h5py.File, attributes: Mapping[str, Any], datasets: Mapping[str, Dataset]) -> dict[str, int]:
    """Write all but the `Spread`s. Returns the offsets of the room that those have in the file."""
    file.attrs.update(attributes)
    add_datasets(file, datasets)
    spread = [name for name, (values, *_) in datasets.items() if isinstance(values, Spread) and values.nbytes]
    return {name: file[name].id.get_offset() for name in spread}


def _with_token(draft: Path) -> Identity:
    token = secrets.token_bytes(TOKEN_SIZE)
    with changing(draft) as file:
        size = os.fstat(file).st_size
        write_all(file, token, size)
    return Identity(draft, size, token)


@contextlib.contextmanager
def drafted(
    path: Path, world: Group, attributes: Mapping[str, Any], datasets: Mapping[str, Dataset]
) -> Iterator[Draft]:
    """Rank 0 gives the attributes and the plain arrays. Every rank gives the same `Spread`s, with its own pieces."""

    def begin() -> tuple[Identity, dict[str, int]]:
        with writing(path):
            draft = cleanup.enter_context(drafting(path))
            need_space(path, size_of(datasets), "this file")
            with editing(draft, "w") as file:
                offsets = lay_out(file, attributes, datasets)
            return _with_token(draft), offsets

    def remove_token() -> None:
        with writing(path), changing(identity.path) as file:
            os.ftruncate(file, identity.offset)

    with contextlib.ExitStack() as cleanup:
        identity, offsets = world.on_root(begin)
        spreads = {
            offsets[name]: d.values for name, d in datasets.items() if isinstance(d.values, Spread) and name in offsets
        }
        parts = write_runs(identity, path, world, spreads)
        world.on_root(remove_token)
        ranges = sorted((offset, offset + spread.nbytes) for offset, spread in spreads.items())
        yield Draft(identity.path, identity.offset, ranges, parts)
