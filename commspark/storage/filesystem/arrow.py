"""Reaches object stores through pyarrow where there is no JVM: on one node and on Spark Connect."""

from __future__ import annotations

import builtins
import shutil
from typing import IO, Any

import pyarrow as pa
from pyarrow import fs

from commspark.errors import InputError
from commspark.storage.filesystem.base import FileSystem, join, scheme_of

_ARROW_SCHEMES = {"s3a": "s3", "s3n": "s3"}  # from Hadoop's name of a scheme to pyarrow's


class ArrowFileSystem(FileSystem):
    def __init__(self, filesystem: Any, root: str, arrow_root: str) -> None:
        """``root`` is the URI of a bucket or host, and ``arrow_root`` is pyarrow's name for it."""
        self._fs, self._root, self._arrow_root = filesystem, root, arrow_root

    @classmethod
    def from_uri(cls, uri: str) -> ArrowFileSystem:
        scheme = scheme_of(uri)
        root = "/".join(uri.split("/")[:3])  # scheme://bucket
        try:
            filesystem, arrow_root = fs.FileSystem.from_uri(
                _ARROW_SCHEMES.get(scheme, scheme) + root[len(scheme) :]
            )
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(
                f"{uri} cannot be reached without Spark's connectors ({error}). Check the scheme, "
                "run under spark-submit, or use a path on a mounted disk."
            ) from None
        return cls(filesystem, root, arrow_root)

    def _arrow_path(self, path: str) -> str:
        return (self._arrow_root.rstrip("/") + path[len(self._root) :]).rstrip("/")

    def _type(self, path: str) -> Any:
        return self._fs.get_file_info(self._arrow_path(path)).type

    def exists(self, path: str) -> bool:
        return self._type(path) != fs.FileType.NotFound

    def is_dir(self, path: str) -> bool:
        return self._type(path) == fs.FileType.Directory

    def list(self, path: str) -> builtins.list[str]:
        entries = self._fs.get_file_info(fs.FileSelector(self._arrow_path(path)))
        return sorted(entry.base_name for entry in entries)

    def size(self, path: str) -> int:
        info = self._fs.get_file_info(self._arrow_path(path))
        if info.type != fs.FileType.File:
            raise FileNotFoundError(path)
        return info.size

    def footprint(self, path: str) -> tuple[int, int]:
        entries = self._fs.get_file_info(fs.FileSelector(self._arrow_path(path)))
        entries = [entry for entry in entries if entry.base_name != "_temporary"]
        return len(entries), sum(entry.size or 0 for entry in entries)

    def open_input(self, path: str) -> IO[bytes]:
        return self._fs.open_input_file(self._arrow_path(path))

    def _open_output(self, path: str) -> IO[bytes]:
        if self._fs.type_name not in ("s3", "gcs"):  # on those, folders are only prefixes
            self.makedirs(path.rpartition("/")[0])
        return self._fs.open_output_stream(self._arrow_path(path), compression=None)

    def write_bytes(self, path: str, data: bytes) -> None:
        with self._open_output(path) as stream:
            stream.write(data)

    def upload(self, local: str, path: str) -> None:
        with open(local, "rb") as source, self._open_output(path) as stream:
            shutil.copyfileobj(source, stream, 1 << 22)

    def makedirs(self, path: str) -> None:
        self._fs.create_dir(self._arrow_path(path))

    def rename(self, source: str, target: str) -> None:
        if not self.is_dir(source):
            self._fs.move(self._arrow_path(source), self._arrow_path(target))
            return
        self.makedirs(target)
        for name in self.list(source):
            self.rename(join(source, name), join(target, name))
        self.delete(source)

    def delete(self, path: str) -> None:
        kind = self._type(path)
        if kind == fs.FileType.Directory:
            self._fs.delete_dir(self._arrow_path(path))
        elif kind != fs.FileType.NotFound:
            self._fs.delete_file(self._arrow_path(path))
