"""A test double of one host's NFS client, which caches names and writes back whole pages. Each rank is a host."""

import io
import os
from pathlib import Path

import h5py

PAGE = 1 << 16


class Client:
    def __init__(self, monkeypatch, folder, caches_names):
        """Rank 0 renames the files, so its own names are never out of date."""
        self.dirtied = set()  # (the file's first name, page)
        self._folder, self._caches_names = folder.resolve(), caches_names
        self._names, self._pages = {}, {}
        self._open, self._pwrite, self._fsync = os.open, os.pwrite, os.fsync
        for module, name in ((os, "open"), (io, "open"), (h5py, "File")):
            monkeypatch.setattr(module, name, self._by_cached_name(getattr(module, name)))
        monkeypatch.setattr(os, "pwrite", self.pwrite)
        monkeypatch.setattr(os, "fsync", self.fsync)

    def _by_cached_name(self, function):
        return lambda path, *more, **options: function(self._looked_up(path), *more, **options)

    def _looked_up(self, path):
        """A name keeps its file until the folder is opened, which makes a client ask the server."""
        if not (self._caches_names and isinstance(path, str | Path)):
            return path
        name = Path(path).absolute()
        if name == self._folder:
            self.forget_names()
        elif name.parent == self._folder and name not in self._names and name.exists():
            self._names[name] = self._open(name, os.O_RDONLY)
        return f"/proc/self/fd/{self._names[name]}" if name in self._names else path

    def forget_names(self):
        while self._names:
            os.close(self._names.popitem()[1])

    def pwrite(self, file, data, offset):
        link, pages = f"/proc/self/fd/{file}", self._pages.setdefault(os.fstat(file).st_ino, {})
        data = bytes(data)
        with open(link, "rb") as server:
            for page in range(offset // PAGE, (offset + len(data) - 1) // PAGE + 1):
                if page not in pages:
                    pages[page] = bytearray(os.pread(server.fileno(), PAGE, page * PAGE).ljust(PAGE, b"\0"))
                start, stop = max(offset, page * PAGE), min(offset + len(data), (page + 1) * PAGE)
                pages[page][start - page * PAGE : stop - page * PAGE] = data[start - offset : stop - offset]
                self.dirtied.add((os.readlink(link), page))
        return self._pwrite(file, data, offset)

    def fsync(self, file):
        status = os.fstat(file)
        for page, data in self._pages.pop(status.st_ino, {}).items():
            self._pwrite(file, data[: max(0, status.st_size - page * PAGE)], page * PAGE)
        self._fsync(file)
