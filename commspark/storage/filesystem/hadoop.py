"""Any file system that Spark itself can reach, through the session's JVM."""

from __future__ import annotations

import builtins
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from commspark.errors import SetupError
from commspark.storage.filesystem.base import FileSystem
from commspark.storage.filesystem.local import LocalFileSystem, file_uri

_CHUNK = 1 << 22
_RENAMING_SCHEMES = ("file", "hdfs", "viewfs", "webhdfs")


def has_jvm(spark: Any) -> bool:
    try:
        return spark._jvm is not None and spark._jsc.hadoopConfiguration() is not None
    except Exception:  # no session, Spark Connect, or an access mode that forbids the JVM
        return False


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Turn a Java exception into an ``OSError``, or a ``SetupError`` if a connector is missing."""
    from py4j.protocol import Py4JJavaError

    try:
        yield
    except Py4JJavaError as error:
        message = error.java_exception.toString().splitlines()[0]
        if "ClassNotFound" in message or "UnsupportedFileSystem" in message:
            raise SetupError(
                f"Spark has no connector for this file system ({message}). Check the scheme, or "
                "add the connector's jars with --jars, such as hadoop-aws for s3a://."
            ) from None
        raise (FileNotFoundError if "FileNotFound" in message else OSError)(message) from None


class HadoopFileSystem(FileSystem):
    @_as_os_error()
    def __init__(self, spark: Any, path: str) -> None:
        self._jvm = spark._jvm
        self._path = self._jvm.org.apache.hadoop.fs.Path
        # Unlike the context's configuration, this one has what was set on the session.
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()
        self._fs = self._path(path).getFileSystem(self._conf)
        self.scheme: str = self._fs.getUri().getScheme()

    @_as_os_error()
    def exists(self, path: str) -> bool:
        return self._fs.exists(self._path(path))

    @_as_os_error()
    def is_dir(self, path: str) -> bool:
        return self._fs.isDirectory(self._path(path))

    @_as_os_error()
    def list(self, path: str) -> builtins.list[str]:
        return sorted(
            status.getPath().getName() for status in self._fs.listStatus(self._path(path))
        )

    @_as_os_error()
    def size(self, path: str) -> int:
        return self._fs.getFileStatus(self._path(path)).getLen()

    @_as_os_error()
    def footprint(self, path: str) -> tuple[int, int]:
        whole = self._fs.getContentSummary(self._path(path))  # a listing takes two calls a file
        files, size, late = whole.getFileCount(), whole.getLength(), f"{path}/_temporary"
        if whole.getDirectoryCount() > 1 and self.exists(late):
            left = self._fs.getContentSummary(self._path(late))
            return files - left.getFileCount(), size - left.getLength()
        return files, size

    @_as_os_error()
    def open_input(self, path: str) -> IO[bytes]:
        stream = _Input(self._jvm, self._fs.open(self._path(path)), self.size(path))
        return io.BufferedReader(stream, buffer_size=1 << 16)

    @_as_os_error()
    def write_bytes(self, path: str, data: bytes) -> None:
        # An object store shows an object only once it is whole; elsewhere a rename does that.
        target = draft = self._path(path)
        if self.scheme in _RENAMING_SCHEMES:
            draft = self._path(target.getParent(), f".commspark-{os.urandom(4).hex()}")
        stream = self._fs.create(draft, True)
        stream.write(bytearray(data))
        stream.close()
        if draft is not target:
            self._replace(draft, target)

    def _replace(self, draft: Any, target: Any) -> None:
        """Rename over the target in one step, which Hadoop's FileContext can and FileSystem not."""
        hadoop = self._jvm.org.apache.hadoop.fs
        overwrite = hadoop.Options.Rename.OVERWRITE
        flags = self._jvm.java.lang.reflect.Array.newInstance(overwrite.getClass(), 1)
        flags[0] = overwrite
        context = hadoop.FileContext.getFileContext(self._fs.getUri(), self._conf)
        context.rename(self._fs.makeQualified(draft), self._fs.makeQualified(target), flags)

    @_as_os_error()
    def upload(self, local: str, path: str) -> None:
        source = self._path(LocalFileSystem().spark_path(file_uri(local)))
        self._fs.copyFromLocalFile(False, True, source, self._path(path))

    @_as_os_error()
    def makedirs(self, path: str) -> None:
        self._fs.mkdirs(self._path(path))

    @_as_os_error()
    def rename(self, source: str, target: str) -> None:
        if not self._fs.rename(self._path(source), self._path(target)):
            raise OSError(f"Could not rename {source} to {target}")

    @_as_os_error()
    def delete(self, path: str) -> None:
        self._fs.delete(self._path(path), True)

    @_as_os_error()
    def canonical(self, path: str) -> str:
        return self._fs.makeQualified(self._path(path)).toString()


class _Input(io.RawIOBase):
    """A Hadoop input stream, wrapped as a Python stream."""

    def __init__(self, jvm: Any, stream: Any, size: int) -> None:
        # py4j copies arrays, so Java must allocate the buffer that it fills.
        self._read_fully = jvm.org.apache.commons.io.IOUtils.toByteArray
        self._stream, self._size, self._position = stream, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    @_as_os_error()
    def readinto(self, buffer: Any) -> int:
        count = min(len(buffer), self._size - self._position, _CHUNK)
        if count <= 0:
            return 0
        self._stream.seek(self._position)
        buffer[:count] = self._read_fully(self._stream, count)
        self._position += count
        return count

    def close(self) -> None:
        if not self.closed:
            self._stream.close()
        super().close()
