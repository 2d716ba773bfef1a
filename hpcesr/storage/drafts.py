"""A file is written as a draft, and gets its name only when it is whole."""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_RANDOM_BYTES = 6
_DESCRIPTORS = ("/proc/", "/dev/fd/")


def remove_drafts(path: Path) -> None:
    """Those that killed jobs left. Earlier versions put no random digits into the name."""
    pattern = re.compile(rf"{re.escape(path.name)}(\.[0-9a-f]{{{2 * _RANDOM_BYTES}}})?\.draft")
    with contextlib.suppress(OSError):  # they only take room
        for name in filter(pattern.fullmatch, os.listdir(path.parent)):
            path.with_name(name).unlink(missing_ok=True)


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A new draft of `path`, which goes unless it is published."""
    remove_drafts(path)
    # A name that no host has seen, since NFS may remember an old one as a file that was renamed since.
    draft = path.with_name(f"{path.name}.{secrets.token_hex(_RANDOM_BYTES)}.draft")
    try:
        yield draft
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def publish(draft: Path, path: Path, previous: Path | None = None) -> None:
    """Give a whole file its name, in one step that a crash cannot split. The old file may stay as `previous`."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if previous and path.exists():
        path.replace(previous)
    draft.replace(path)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.absolute().parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _is_descriptor(path: Path) -> bool:
    """As /dev/stdout is, even if the shell has sent that to a file."""
    path = path.parent.resolve() / path.name
    return str(path).startswith(_DESCRIPTORS) or (path.is_symlink() and _is_descriptor(path.parent / path.readlink()))


def _can_be_replaced(path: Path) -> bool:
    try:
        path.stat()
    except FileNotFoundError:
        return True
    may_write = os.access(path, os.W_OK) and os.access(path.resolve().parent, os.W_OK)
    return path.is_file() and may_write and not _is_descriptor(path)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """What is written takes the place of `path` once it is whole. A pipe or a device gets it as it comes."""
    if not _can_be_replaced(path):
        with path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()
    with drafting(target) as draft:
        with draft.open("xb") as stream:
            yield stream
        with contextlib.suppress(OSError):  # there may be no old file, or no modes
            shutil.copymode(target, draft)
        publish(draft, target)
