"""Compile the kernels once, and keep them where any number of processes can share them.

numba's own cache is corrupted by processes that write to it together. So each kernel is compiled
in a private folder, sealed with a checksum and published by one rename, which needs no file lock.
A published folder is only ever read.
"""

import contextlib
import errno
import hashlib
import importlib
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import Notice
from .processor import processor

_SEAL = "sha256"


def cache_folder() -> Path:
    if chosen := os.environ.get("HPCESR_CACHE_DIR"):
        return Path(chosen)
    parent = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(parent or os.path.expanduser("~/.cache")) / "hpcesr"


def _checksum(folder: Path) -> str:
    files = sorted(folder.rglob("*.nb?"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _intact(folder: Path) -> bool:
    try:
        return (folder / _SEAL).read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


def _compiled(function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    import numba

    def build(folder: Path | None) -> Any:
        settings = vars(numba.config)
        before, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder)
        try:
            return numba.njit(signature, cache=folder is not None, nogil=True, **options)(function)
        finally:
            settings["CACHE_DIR"] = before

    # numba watches only the function's own file, but the loops come from its neighbours.
    sources = [(str(f), f.stat().st_mtime, f.read_bytes()) for f in sorted(Path(__file__).parent.glob("*.py"))]
    identity = (str(signature), sources, numba.__version__, sys.version, processor())
    folder = cache_folder() / f"{function.__name__}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:20]}"
    if _intact(folder):
        # numba itself wants to write to a folder that it only reads, and raises if it cannot.
        with contextlib.suppress(OSError, RuntimeError), tempfile.TemporaryDirectory() as copy:
            return build(Path(shutil.copytree(folder, Path(copy, "kernel"), copy_function=shutil.copyfile)))
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as private:
            draft = Path(private, "new")
            kernel = build(draft)
            (draft / _SEAL).write_text(_checksum(draft))
            with contextlib.suppress(OSError):  # another process was first
                if folder.exists() and not _intact(folder):
                    folder.rename(Path(private, "damaged"))
                draft.rename(folder)
            return kernel
    except (OSError, RuntimeError) as error:
        why = getattr(error, "strerror", None) or "numba cannot write there"
        cure = "so every start compiles them again. Set HPCESR_CACHE_DIR to a folder that you can write."
        if getattr(error, "errno", None) != errno.EFBIG:  # a limit on all files gets its one message from the output
            warnings.warn(f"the kernels cannot be kept in {cache_folder()} ({why}), {cure}", Notice, stacklevel=1)
        return build(None)


def _kernel(module: str, function: str, signature: str = "SIGNATURE", **options: Any) -> Callable[..., Any]:
    """What returns the compiled `function`. Importing numba is slow, so the `module` waits for the first call.

    The `signature` may be a function, which then gets the arguments of that call.
    """

    @cache
    def compiled(*types: str) -> Any:
        names = vars(importlib.import_module(f".{module}", __package__))
        return _compiled(names[function], names[signature](*types) if types else names[signature], **options)

    return compiled


pass_kernel = _kernel("passes", "run_passes", error_model="numpy")
select_kernel = _kernel("select", "select_sites")
product_kernel = _kernel("rows", "multiply_rows", "PRODUCT_SIGNATURE", error_model="numpy")
outside_kernel = _kernel("rows", "links_outside", "OUTSIDE_SIGNATURE", error_model="numpy")
dot_kernel = _kernel("binned", "dot", "signature", fastmath={"reassoc", "contract"})
scale_kernel = _kernel("binned", "scale", "signature", fastmath={"contract"})
watchdog_kernel = _kernel("watchdog_loop", "watchdog_loop", error_model="numpy")
projection_kernel = _kernel("projection", "project", error_model="numpy", fastmath={"contract", "arcp"})
spread_kernel = _kernel("projection", "spread", "SPREAD_SIGNATURE", error_model="numpy", fastmath={"contract", "arcp"})


def compile_drivers(amplitude: str, distributed: bool) -> None:
    """All that a run needs, for amplitudes of this type."""
    pass_kernel(), select_kernel(), product_kernel(), dot_kernel(amplitude), scale_kernel(amplitude)
    if distributed:
        outside_kernel()
