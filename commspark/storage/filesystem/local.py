"""The local disk, and what is mounted on it, such as Databricks' ``/Volumes``.

A *draft* is a hidden file or folder beside its target, which it replaces once it is whole.
"""

from __future__ import annotations

import builtins
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any
from urllib.parse import unquote

from commspark.storage.filesystem.base import FileSystem, scheme_of

_OBJECT_STORE_MOUNTS = ("/Volumes/", "/dbfs/")
_DRIVE = re.compile(r"/[A-Za-z]:([/\\]|$)")


def posix_path(path: str) -> str:
    """Return where a plain path, or a ``file:`` or ``dbfs:`` URI, is on this machine."""
    path = os.fspath(path)
    scheme = scheme_of(path)
    if not scheme:
        return os.path.expanduser(path)
    address = path[len(scheme) + 1 :].removeprefix("//localhost/")
    rest = "/" + address.lstrip("/")
    if scheme == "dbfs":
        return rest if rest.startswith("/Volumes/") else "/dbfs" + rest
    if _on_windows() and _DRIVE.match(rest):
        rest = rest[1:]
    elif _on_windows() and re.match(r"(//|/{4,})[^/]", address):  # a share on another machine
        rest = "/" + rest
    return unquote(rest)


def file_uri(path: str) -> str:
    """Return a plain path as a URI, which means this machine's disk whatever Spark's default is."""
    return _hadoop_uri(path).replace("%", "%25")


def _hadoop_uri(path: str) -> str:
    """Return a path as a URI for Hadoop, with no escapes and any drive after a third slash."""
    absolute = _with_slashes(os.path.abspath(path))
    return ("file://" if absolute.startswith("/") else "file:///") + absolute


def _on_windows() -> bool:
    return os.path.sep == "\\"


def _with_slashes(path: str) -> str:
    """Replace Windows' backslashes, which Spark takes for escapes in a pattern."""
    return path.replace(os.path.sep, "/")


class LocalFileSystem(FileSystem):
    def local_path(self, path: str) -> str:
        """Return the path in the form that ``open`` and pyarrow need."""
        return posix_path(path)

    def exists(self, path: str) -> bool:
        return os.path.exists(posix_path(path))

    def is_dir(self, path: str) -> bool:
        return os.path.isdir(posix_path(path))

    def list(self, path: str) -> builtins.list[str]:
        return sorted(os.listdir(posix_path(path)))

    def size(self, path: str) -> int:
        return os.path.getsize(posix_path(path))

    def open_input(self, path: str) -> IO[bytes]:
        return open(posix_path(path), "rb")

    def write_bytes(self, path: str, data: bytes) -> None:
        if is_special(path):  # such as /dev/stdout, which must be written to and not replaced
            with open(posix_path(path), "ab") as stream:
                stream.write(data)
            return
        with self.replacing(path) as draft, open(draft, "wb") as stream:
            stream.write(data)

    def upload(self, local: str, path: str) -> None:
        with self.replacing(path) as draft:
            shutil.copyfile(local, draft)

    def makedirs(self, path: str) -> None:
        os.makedirs(posix_path(path), exist_ok=True)

    def rename(self, source: str, target: str) -> None:
        shutil.move(posix_path(source), posix_path(target))

    def delete(self, path: str) -> None:
        path = posix_path(path)
        if os.path.isdir(path) and not os.path.islink(path):
            shutil.rmtree(path)
        elif os.path.lexists(path):
            os.remove(path)

    def spark_path(self, path: str) -> str:
        if scheme_of(path) == "dbfs":
            return path
        # Absolute, since the JVM may have another working directory than we do.
        absolute = os.path.abspath(posix_path(path))
        return _hadoop_uri(absolute) if scheme_of(path) else _with_slashes(absolute)

    def canonical(self, path: str) -> str:
        return _with_slashes(os.path.normcase(os.path.realpath(posix_path(path))))

    def glob(self, pattern: str) -> builtins.list[str]:
        return super().glob(_with_slashes(os.fspath(pattern)))

    def draft_beside(self, path: str) -> str:
        """Return a free, hidden name on the same disk as ``path``, which ends as ``path`` does."""
        folder, name = os.path.split(os.path.realpath(posix_path(path)))
        os.makedirs(folder, exist_ok=True)
        return os.path.join(folder, f".commspark-{os.urandom(4).hex()}-{name[-200:]}")

    def delete_drafts(self, path: str) -> None:
        """Remove the drafts of ``path`` that killed runs left behind."""
        folder, name = os.path.split(os.path.realpath(posix_path(path)))
        draft = re.compile(r"\.commspark-[0-9a-f]{8}-" + re.escape(name[-200:]))
        with suppress(OSError):  # the output is in place, so this must not fail the run
            for entry in filter(draft.fullmatch, os.listdir(folder)):
                self.delete(os.path.join(folder, entry))

    def why_unwritable(self, path: str) -> str | None:
        """Return why nothing could be written at ``path``, if that can be seen beforehand."""
        folder = os.path.realpath(posix_path(path))
        if os.path.isfile(folder):
            folder = os.path.dirname(folder)
        while not os.path.exists(folder):
            if folder == os.path.dirname(folder):
                return f"there is no drive {folder}"
            folder = os.path.dirname(folder)
        if not os.path.isdir(folder):
            return f"{folder} is not a folder"
        return None if os.access(folder, os.W_OK | os.X_OK) else f"{folder} is read-only"

    @contextmanager
    def replacing(self, path: str) -> Iterator[str]:
        """Yield a name to write a file under. It replaces ``path`` if the block ends well."""
        draft = self.draft_beside(path)
        try:
            yield draft
            self.flush(draft)
            self.replace(draft, path)
        finally:
            self.delete(draft)

    def flush(self, draft: str) -> None:
        """Force a file onto the disk, since some disks only then report that they are full."""
        if not draft.startswith(_OBJECT_STORE_MOUNTS):
            with open(draft, "rb+") as stream:
                os.fsync(stream.fileno())

    def replace(self, draft: str, path: str) -> None:
        """Put a file from ``draft_beside`` in the place of ``path``, in one step."""
        target = os.path.realpath(posix_path(path))
        if not target.startswith(_OBJECT_STORE_MOUNTS):
            _keep_mode(target, draft)
        os.replace(draft, target)

    def can_swap(self, path: str) -> bool:
        """Tell whether a folder beside ``path`` has a chance of taking its place in one step."""
        path = os.path.realpath(posix_path(path))
        if path.startswith(_OBJECT_STORE_MOUNTS):
            return False
        if not os.path.exists(path):
            return True
        movable = not os.path.ismount(path) and path != os.getcwd()
        return movable and os.access(os.path.dirname(path), os.W_OK)

    def swap(self, draft: str, path: str) -> bool:
        """Put the folder ``draft`` at ``path`` in one step, and what was there at ``draft``.

        Return False, with nothing changed, if the system cannot do that, as on NFS.
        """
        path = os.path.realpath(posix_path(path))
        if not os.path.exists(path):
            os.rename(draft, path)
            return True
        import ctypes

        _keep_mode(path, draft)
        first, second = os.fsencode(draft), os.fsencode(path)
        exchange, cwd = 2, -100  # RENAME_EXCHANGE (on macOS, RENAME_SWAP) and AT_FDCWD
        libc: Any = ctypes.CDLL(None) if sys.platform != "win32" else None
        if hasattr(libc, "renameat2"):  # Linux
            return libc.renameat2(cwd, first, cwd, second, exchange) == 0
        if hasattr(libc, "renamex_np"):  # macOS
            return libc.renamex_np(first, second, exchange) == 0
        return False


def is_special(path: str) -> bool:
    """Tell whether something that is neither a file nor a folder is there: a device or a pipe."""
    if scheme_of(path) not in ("", "file"):
        return False
    path = posix_path(path)
    if path in ("/dev/stdout", "/dev/stderr"):  # even when they are redirected to a file
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _keep_mode(old: str, new: str) -> None:
    if os.path.exists(old):
        shutil.copymode(old, new)
