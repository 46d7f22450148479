"""Finds the files that a path names, and reads their bytes, unpacked if they are compressed."""

from __future__ import annotations

import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import pyarrow as pa

from commspark.errors import InputError
from commspark.storage import manifest, temp_folders
from commspark.storage.filesystem import FileSystem, LocalFileSystem, filesystem_for, join
from commspark.storage.filesystem.local import is_special

CHUNK_BYTES = 1 << 20
MAX_EXPANSION = 200
"""The most that a file may grow when unpacked. Edge lists grow 3 to 10 times, XML up to 50."""
FREE_EXPANSION_BYTES = 64 << 20
"""The unpacked size up to which ``MAX_EXPANSION`` does not apply."""

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_PACKED_SUFFIX = re.compile(r"\.(gz|gzip|bz2|zst|zstd|xz|zip)$")
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
_NOT_DATA = (manifest.SIDECAR_SUFFIX, "_$folder$", "Thumbs.db", "desktop.ini")
_DAMAGE_ERRORS = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowInvalid),
    *(NotImplementedError, UnicodeDecodeError),  # zipfile raises these for a bad method or name
)


def check_expansion(unpacked: int, stored: int, path: str) -> None:
    """Refuse a file that has grown too much in unpacking. Both sizes are in bytes."""
    if unpacked > FREE_EXPANSION_BYTES and unpacked > MAX_EXPANSION * stored:
        raise InputError(
            f"{path} unpacks to more than {MAX_EXPANSION} times its size, which is the limit. If "
            "you trust it, unpack it first, or save its table as CSV."
        )


def _xz_chunks(stored: Any, size: int) -> Iterator[bytes]:
    """Unpack xz by hand, since ``lzma.open`` stops silently at padding or damage after a stream."""
    stream = lzma.LZMADecompressor()
    while data := stored.read(1 << 16):
        while data or not (stream.needs_input or stream.eof):
            if stream.eof and (data := data.lstrip(b"\0")):
                stream = lzma.LZMADecompressor()
            if not stream.eof:
                yield stream.decompress(data, size)
                data = stream.unused_data
    if not stream.eof:
        raise EOFError("it ends too soon")


@dataclass(frozen=True)
class Part:
    """One file of a :class:`FileSet`."""

    path: str
    filesystem: FileSystem

    @cached_property
    def size(self) -> int:
        return self.filesystem.size(self.path)

    @cached_property
    def compression(self) -> str | None:
        """The kind of compression, if any.

        It is told from the first bytes, since downloads are often unpacked but not renamed.
        """
        with self.open() as stream:
            start = stream.read(10)
            found = next((name for name, magic in _MAGIC.items() if re.match(magic, start)), None)
            with suppress(*_DAMAGE_ERRORS):  # a workbook is a zip archive, but is read as it is
                if found == "zip" and _WORKBOOK_MEMBERS & set(zipfile.ZipFile(stream).namelist()):
                    return None
        return found

    @cached_property
    def name(self) -> str:
        """The name that the file has once it is unpacked, in lower case."""
        name = self.path
        if self.compression == "zip":
            with (
                self.open() as stream,
                self._explaining_damage(),
                zipfile.ZipFile(stream) as archive,
            ):
                name = self._only_member(archive).filename
        return _PACKED_SUFFIX.sub("", os.path.basename(name).lower())

    @property
    def is_seen_by_spark(self) -> bool:
        """Whether Spark can read a file of this name."""
        return not re.search(r"^[_.]|:|\._COPYING_$", os.path.basename(self.path))

    def open(self) -> Any:
        """Open the bytes as they are stored, without unpacking them."""
        try:
            return self.filesystem.open_input(self.path)
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"{self.path} cannot be opened: {error.strerror or error}.") from None

    def chunks(self, size: int | None = None) -> Iterator[bytes]:
        """Yield the unpacked bytes."""
        done = 0
        with self.open() as stored, self._explaining_damage(lambda: done):
            for chunk in filter(None, self._unpacked(stored, size or CHUNK_BYTES)):
                done += len(chunk)
                check_expansion(done, stored.tell(), self.path)
                yield chunk

    @cached_property
    def expansion(self) -> float:
        """About how many times larger the bytes are when unpacked."""
        if self.compression is None:
            return 1.0
        with self.open() as stored, self._explaining_damage():
            chunks = self._unpacked(stored, CHUNK_BYTES)
            sizes = list(map(len, islice(chunks, 8)))
            ratio = sum(sizes) / max(1, self.size if len(sizes) < 8 else stored.tell())
        # Unpacking is far quicker than parsing, so a file past the limit is found out here.
        return sum(map(len, self.chunks())) / self.size if ratio > MAX_EXPANSION / 8 else ratio

    def _unpacked(self, stream: Any, size: int) -> Iterator[bytes]:
        if self.compression == "xz":
            yield from _xz_chunks(stream, size)
            return
        if self.compression == "zip":
            archive = zipfile.ZipFile(stream)
            stream = archive.open(self._only_member(archive))
        elif self.compression:
            stream = pa.CompressedInputStream(stream, self.compression)
        yield from iter(lambda: stream.read(size), b"")

    def _only_member(self, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
        members = [
            member
            for member in archive.infolist()
            if not re.search(r"^__MACOSX/|(^|/)(\.DS_Store|Thumbs\.db|)$", member.filename)
        ]
        if len(members) != 1:
            raise InputError(
                f"{self.path} holds {len(members)} files. Unpack it, and name the one to read."
            )
        # Of archives that were joined end to end, zipfile lists only the last.
        if min(member.header_offset for member in archive.infolist()):
            raise InputError(f"{self.path} is several archives joined into one. Keep them apart.")
        if members[0].flag_bits & 1:
            raise InputError(f"{self.path} needs a password. Unpack it first.")
        return members[0]

    @contextmanager
    def _explaining_damage(self, done: Callable[[], int] = lambda: 0) -> Iterator[None]:
        """Turn an error in unpacking into ours. ``done`` gives the bytes unpacked so far."""
        try:
            yield
        except _DAMAGE_ERRORS as error:
            if self.compression is None:
                raise
            where = f"after unpacked byte {done():,}" if done() else "near its start or its end"
            raise InputError(
                f"{self.path} is truncated or damaged {where} ({self.compression}: {error}). "
                "Copy or download it again."
            ) from None


@dataclass(frozen=True)
class FileSet:
    """The files of one input: a file, a folder of parts or the matches of a glob."""

    path: str
    filesystem: FileSystem
    roots: tuple[str, ...]

    @classmethod
    def at(cls, path: Any, spark: Any = None) -> FileSet:
        path = os.path.expanduser(os.fspath(path))
        if not path:
            raise InputError("The path is empty. Name a file or a folder.")
        filesystem = filesystem_for(path, spark)
        if isinstance(filesystem, LocalFileSystem) and is_special(path):
            return cls(path, filesystem, (temp_folders.copy_of_pipe(filesystem.local_path(path)),))
        if filesystem.exists(path):
            return cls(path, filesystem, (path,))
        if path == "-":
            raise InputError("- does not exist. To read from a pipe, name /dev/stdin.")
        if not re.search(r"[*?\[{]", path):
            raise InputError(f"{path} does not exist. Check the path.")
        matches = sorted(filesystem.glob(path))
        roots = [x for x in matches if _is_data(os.path.basename(os.path.normpath(x)))]
        if not roots:
            raise InputError(f"No file matches {path}. Check the pattern.")
        return cls(path, filesystem, tuple(roots))

    @cached_property
    def spark_paths(self) -> list[str]:
        """The paths to give to Spark.

        Spark lists a large folder faster than we can, but it does not know our manifests. So only a
        folder with a record of its committed parts is given as those parts.
        """
        paths = []
        for root in self.roots:
            is_dir = self.filesystem.is_dir(root)
            paths += (is_dir and manifest.committed_parts(self.filesystem, root)) or [root]
        return [self.filesystem.spark_literal(path) for path in paths]

    @cached_property
    def first(self) -> Part:
        """The first part with anything in it, found without listing the rest."""
        empty = None
        for part in self._walk(self.roots):
            if part.size and (part.compression is None or any(part.chunks(1))):
                return part
            empty = part
        if empty is None:
            raise InputError(f"The folder {self.path} has no files to read. Check the path.")
        return empty

    @cached_property
    def parts(self) -> list[Part]:
        """The parts that are not empty. If all are empty, this is one of them."""
        parts = [part for part in self._walk(self.roots) if part.size and part != self.first]
        return [self.first, *parts]

    @cached_property
    def unpacked_size(self) -> float:
        return sum(part.size for part in self.parts) * self.first.expansion

    def only(self, what: str) -> Part:
        """Return the one file, or refuse several. ``what`` says why it must stand alone."""
        if len(self.parts) > 1:
            raise InputError(f"{self.path} is several files, and one of them is {what}. Name it.")
        return self.first

    def _walk(self, paths: tuple[str, ...]) -> Iterator[Part]:
        for path in paths:
            if not self.filesystem.is_dir(path):
                yield Part(path, self.filesystem)
                continue
            committed = manifest.committed_parts(self.filesystem, path)
            if committed is not None:
                yield from self._walk(tuple(committed))
                continue
            names = self.filesystem.list(path)
            if {"_delta_log", ".hoodie"} & set(names) or {"data", "metadata"} <= set(names):
                raise InputError(
                    f"{path} is a Delta, Hudi or Iceberg table, whose files also hold deleted "
                    "rows. Read it as a table, with --input-table or spark.read."
                )
            yield from self._walk(tuple(join(path, name) for name in names if _is_data(name)))


def _is_data(name: str) -> bool:
    """Tell whether a file holds data. Spark's markers and checksums do not, nor desktop litter."""
    hidden = name.startswith(".") or (name.startswith("_") and "=" not in name)
    return not (hidden or name.endswith(_NOT_DATA))
