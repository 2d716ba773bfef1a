"""Reading a result or a checkpoint, of any format up to today's."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from ..errors import InputError
from .identity import Identity, opened

FORMAT_VERSION = 2
_READ_AT_ONCE = 1 << 26  # bytes; a larger dataset stays on the disk until its rows are needed


def _identity(path: Path) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        return path.stat().st_ino, path.stat().st_size
    return None


@contextlib.contextmanager
def _as_damage() -> Iterator[None]:
    """h5py has many errors for what a file lacks. As OSErrors they stand apart from a bug in the caller."""
    try:
        yield
    except (KeyError, ValueError, TypeError, RuntimeError) as error:
        raise OSError(str(error)) from error


class File:
    """An open file."""

    @_as_damage()
    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self._file = path.absolute(), file
        self.attributes: dict[str, Any] = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
        self.version: int = self.attributes["format_version"]

    @_as_damage()
    def __contains__(self, name: str) -> bool:
        return name in self._file

    @_as_damage()
    def __getitem__(self, name: str) -> h5py.Dataset:
        return self._file[name]

    @_as_damage()
    def attribute(self, name: str) -> Any:
        return self.attributes[name]

    @_as_damage()
    def array(self, name: str) -> np.ndarray:
        return self._file[name][()]

    @_as_damage()
    def group(self, name: str) -> dict[str, np.ndarray]:
        """Every dataset of a group by its path; none if there is no such group."""
        return {f"{name}/{key}": values[()] for key, values in self._file.get(name, {}).items()}

    @_as_damage()
    def members(self, name: str) -> list[str]:
        return list(self._file.get(name, ()))

    @_as_damage()
    def table(self, group: str, dtype: np.dtype, rows: list[int] | slice, since: dict[str, int]) -> np.ndarray:
        """The `rows` of the datasets that `dtype` names. One that came `since` a later format is NaN or 0."""
        count = len(np.arange(len(self[f"{group}/{(dtype.names or ())[0]}"]))[rows])
        table = np.zeros(count, dtype)
        for name in dtype.names or ():
            if since.get(name, 1) > self.version:
                table[name] = np.nan if table[name].dtype.kind == "f" else 0
            else:
                table[name] = self[f"{group}/{name}"][rows].reshape(table[name].shape)
        return table

    def rows(self, name: str) -> Callable[[int, int], np.ndarray]:
        """A reader of a dataset's rows from `start` to `stop`, which also works once the file is closed."""
        if self[name].nbytes <= _READ_AT_ONCE:
            whole = self.array(name)
            return lambda start, stop: whole[start:stop]
        path, identity = self.path, _identity(self.path)

        def read(start: int, stop: int) -> np.ndarray:
            if _identity(path) != identity:
                raise InputError(f"{path}: the file has changed since it was loaded. Load it again.")
            with reading(path) as again:
                return again[name][start:stop]

        return read


@contextlib.contextmanager
def _reading_from(path: Path, stream: BinaryIO) -> Iterator[File]:
    """By name, HDF5 would ask for a lock, which many clusters lack, or clash with the caller's own h5py.File."""
    with stream:
        with _as_damage():
            file = h5py.File(stream, "r")
        with file:
            yield File(path, file)


@contextlib.contextmanager
def reading_alone(identity: Identity) -> Iterator[File]:
    """For single ranks, whose errors must stay OSErrors: those end all ranks."""
    with opened(identity) as descriptor, _reading_from(identity.path, open(descriptor, "rb", closefd=False)) as file:
        yield file


@contextlib.contextmanager
def reading(path: Path) -> Iterator[File]:
    """Whatever is wrong with the file becomes one InputError."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        with _reading_from(path, path.open("rb")) as file:
            if file.version > FORMAT_VERSION:
                version = file.attributes["hpcesr_version"]
                raise InputError(f"{path}: written by hpcesr {version} in a newer format. Upgrade.")
            yield file
    except OSError as error:
        why = str(error).split("\n")[0][:120]
        raise InputError(
            f"{path}: damaged, or not a result of hpcesr ({why}). Give a file written by hpcesr run."
        ) from None
