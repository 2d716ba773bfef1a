"""Compile the kernels once, and keep them where any number of processes can share them.

numba's own cache is corrupted by processes that write to it together. So each kernel is compiled
in a private folder, sealed with a checksum and published by one rename, which needs no file lock.
A published folder is only ever read.
"""

import contextlib
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

_SEAL = "sha256"


def cache_folder() -> Path:
    if chosen := os.environ.get("HPCESR_CACHE_DIR"):
        return Path(chosen)
    parent = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(parent or os.path.expanduser("~/.cache")) / "hpcesr"


@cache
def _processor() -> tuple[str, str]:
    """The name and features that numba compiles for, which its environment variables can narrow."""
    from llvmlite import binding
    from numba.core import codegen, config

    name, features = vars(config)["CPU_NAME"], vars(config)["CPU_FEATURES"]
    return (name or binding.get_host_cpu_name(), codegen.get_host_cpu_features() if features is None else features)


def vector_bytes() -> int:
    """The width of the processor's SIMD registers."""
    features = _processor()[1].split(",")
    return 64 if "+avx512f" in features else 32 if {"+avx", "+avx2"} & set(features) else 16


def _checksum(folder: Path) -> str:
    files = sorted(folder.rglob("*.nb?"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _intact(folder: Path) -> bool:
    try:
        return (folder / _SEAL).read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


def _compiled(function: Callable[..., Any], signature: str, **options: Any) -> Any:
    import sys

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
    identity = (signature, sources, numba.__version__, sys.version, _processor())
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
    except (OSError, RuntimeError):
        return build(None)


@cache
def pass_kernel(real: str, lanes: int) -> Any:
    from .passes import run_pass, signature

    return _compiled(run_pass, signature(real, lanes), _nrt=False)


@cache
def select_kernel() -> Any:
    from .select import SIGNATURE, select_bits

    return _compiled(select_bits, SIGNATURE)
