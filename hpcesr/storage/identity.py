"""Making sure that all ranks open the same file. On NFS, a host may take a name for the file that had it before."""

import contextlib
import errno
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..parallel.group import Group

TOKEN_SIZE = 48  # bytes, as many as a checkpoint's seal has
_PATIENCE, _PAUSE = 90.0, 0.2  # seconds. NFS keeps a name for up to 60


class Identity(NamedTuple):
    """A file, known by the `token` that ends it. Inode numbers may differ between hosts, and are used again."""

    path: Path
    offset: int  # of the token
    token: bytes


def forget_names(folder: Path) -> None:
    """Opening a folder makes NFS ask the server whether it has changed."""
    with contextlib.suppress(OSError):
        os.close(os.open(folder, os.O_RDONLY))


def advise(file: int, advice: str, offset: int = 0, length: int = 0) -> None:
    with contextlib.suppress(AttributeError, OSError):  # not every system takes advice
        os.posix_fadvise(file, offset, length, getattr(os, f"POSIX_FADV_{advice}"))


def identify(path: Path, world: Group) -> Identity:
    """As rank 0 sees it."""

    def read() -> Identity:
        with path.open("rb") as file:  # opening renews the size that NFS has cached
            offset = file.seek(max(0, file.seek(0, os.SEEK_END) - TOKEN_SIZE))
            return Identity(path, offset, file.read())

    return world.on_root(read)


@contextlib.contextmanager
def opened(identity: Identity, flags: int = os.O_RDONLY) -> Iterator[int]:
    """The descriptor of that very file."""
    path, offset, token = identity
    deadline = time.monotonic() + _PATIENCE
    while True:
        with contextlib.ExitStack() as cleanup:
            try:
                file = os.open(path, flags)
                cleanup.callback(os.close, file)
                is_same = os.pread(file, len(token), offset) == token
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.ESTALE):
                    raise
                is_same = False
            if is_same:
                yield file
                return
        if time.monotonic() > deadline:
            raise OSError(errno.ESTALE, "a rank does not see the file that rank 0 sees", str(path))
        forget_names(path.parent)
        time.sleep(_PAUSE)
