"""The interface of every file system.

Paths go in and come out as the user wrote them, except from ``canonical``, ``spark_path`` and
``spark_literal``.
"""

from __future__ import annotations

import builtins
import fnmatch
import os
import re
from abc import ABC, abstractmethod
from typing import IO, Any

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):/")  # two letters or more: C:/ is a drive


def scheme_of(path: str) -> str:
    """Return the scheme of a URI in lower case, or the empty string for a plain path."""
    match = _SCHEME.match(os.fspath(path))
    return match.group(1).lower() if match else ""


def is_uri(path: str) -> bool:
    return bool(scheme_of(path))


def join(base: str, *names: str) -> str:
    return "/".join([os.fspath(base).rstrip("/"), *names])


class FileSystem(ABC):
    """A store of files and folders. Its failures are ``OSError``, whatever is underneath."""

    @abstractmethod
    def exists(self, path: str) -> bool: ...

    @abstractmethod
    def is_dir(self, path: str) -> bool: ...

    @abstractmethod
    def list(self, path: str) -> builtins.list[str]:
        """Return the sorted names in a folder."""

    @abstractmethod
    def size(self, path: str) -> int:
        """Return the number of bytes in a file."""

    @abstractmethod
    def open_input(self, path: str) -> IO[bytes]:
        """Open a seekable stream of the file's bytes as they are stored."""

    @abstractmethod
    def write_bytes(self, path: str, data: bytes) -> None:
        """Create or replace a small file, and the folders above it.

        On a disk, S3 and GCS it appears whole or not at all. On Azure a kill can leave it empty.
        """

    @abstractmethod
    def upload(self, local: str, path: str) -> None:
        """Copy a file from the local disk, creating the folders above it."""

    @abstractmethod
    def makedirs(self, path: str) -> None: ...

    @abstractmethod
    def rename(self, source: str, target: str) -> None:
        """Move a file or folder to a name that is free. An object store copies, file by file."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """Remove a file, or a folder with all that is in it. It need not exist."""

    def spark_path(self, path: str) -> str:
        return os.fspath(path)

    def canonical(self, path: str) -> str:
        """Return the form that all paths to one file share, with ``/`` between its parts."""
        return os.fspath(path)

    def spark_literal(self, path: str) -> str:
        """Return the path escaped for Spark's readers, which take ``[``, ``{``, ``*`` as a glob."""
        return re.sub(r"([\\{}\[\]*?])", r"\\\1", self.spark_path(path))

    def footprint(self, path: str) -> tuple[int, int]:
        """Count a folder's files and bytes, except ``_temporary``, which a late task may leave."""
        names = [name for name in self.list(path) if name != "_temporary"]
        return len(names), sum(self.size(join(path, name)) for name in names)

    def read_bytes(self, path: str) -> bytes:
        with self.open_input(path) as stream:
            return stream.read()

    def glob(self, pattern: str) -> builtins.list[str]:
        """Return the sorted paths that match. Any part may have ``*``, ``?`` and ``[...]``."""
        parts = os.fspath(pattern).split("/")
        fixed = next((i for i, part in enumerate(parts) if re.search(r"[*?\[]", part)), len(parts))
        if fixed == len(parts):
            return [pattern] if self.exists(pattern) else []
        # The last slash stays: on Windows, C: is the current folder of a drive, and C:/ its root.
        found = ["/".join([*parts[:fixed], ""]) if fixed else "."]
        for part in filter(None, parts[fixed:]):
            found = [
                join(folder, name)
                for folder in found
                if self.is_dir(folder)
                for name in self.list(folder)
                if fnmatch.fnmatchcase(name, part) and (name[0] != "." or part[0] == ".")
            ]
        return found if fixed else [path[len("./") :] for path in found]


def spark_reader(spark: Any) -> Any:
    """Return a reader that fails on a damaged or missing file, whatever the session's settings."""
    return spark.read.options(ignoreCorruptFiles="false", ignoreMissingFiles="false")
