"""A disk that is full, a quota and a limit on the size of files, each as one message."""

import contextlib
import errno
import os
import resource
import shutil
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError

_METADATA = 1 << 18  # bytes, at most
_CURES = {
    errno.ENOSPC: "Make room or write elsewhere",
    errno.EDQUOT: "Make room within your quota or write elsewhere",
    errno.EFBIG: "Raise the limit on the size of files (ulimit -f) or write elsewhere",
    errno.ESTALE: "Write to a folder that all nodes share",
}
_NOTHING_LOST = "--resume continues from any earlier checkpoint."


def cure(error: OSError) -> str:
    return _CURES.get(error.errno or 0, "Choose another output")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Use it within `Group.agree` or `Group.on_root`, so that all ranks raise the error."""
    try:
        yield
    except OSError as error:
        why = error.strerror or error
        raise InputError(f"{path}: cannot be written ({why}). {cure(error)}; {_NOTHING_LOST}") from None


def need_space(path: Path, size: int, what: str, freed: int = 0) -> None:
    """So many bytes are `freed` before the file is written. A quota shows only when it is reached."""
    free = shutil.disk_usage(path.absolute().parent).free + freed
    if size + _METADATA > free:
        raise InputError(
            f"{path}: the disk is too full for {what}, which needs {size / 1e6 + 0.3:.1f} MB of the "
            f"{free / 1e6:.1f} MB free. {_CURES[errno.ENOSPC]}; {_NOTHING_LOST}"
        )
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    if limit != resource.RLIM_INFINITY and size > limit:
        with writing(path):
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
