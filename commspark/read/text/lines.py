"""Reads any text file as blocks of whole lines, in UTF-8 with Unix line ends."""

from __future__ import annotations

import codecs
import logging
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import pyarrow as pa

from commspark.core.cgroups import within_cpu_quota
from commspark.errors import InputError
from commspark.read.columns.values import SAMPLE_ROWS
from commspark.read.fileset import Part
from commspark.read.options import ReadOptions, is_encoding

MAX_LINE_BYTES = 4 << 20
SAMPLE_BYTES = 1 << 16

_STRAY_BYTES = 3
_ENCODING_STARTS = (  # UTF-32's little-endian mark starts with UTF-16's
    ("utf-32-le", rb"\xff\xfe\0\0"),
    ("utf-32-be", rb"\0\0\xfe\xff"),
    ("utf-16-le", rb"\xff\xfe|([^\0]\0){2}"),
    ("utf-16-be", rb"\xfe\xff|(\0[^\0]){2}"),
)
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
# Maps the surrogate that escapes a byte to its cp1252 letter. Five bytes have only a Latin-1 one.
_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}

log = logging.getLogger("commspark")


class Block(NamedTuple):
    data: bytes
    """Whole lines, each with its line end."""
    line: int
    """The number in the file of the block's first line, from 1."""
    lines: int


def encoding_of(start: bytes, given: str | None) -> str | None:
    """Return the encoding that the first bytes show or the user gave.

    ``None`` means UTF-8, with cp1252 as the fallback for bytes that are not.
    """
    marked = next((name for name, mark in _ENCODING_STARTS if re.match(mark, start)), None)
    if marked:
        return marked
    if given:
        # One flag serves the graph and the memberships, which may well carry their own mark.
        name = "utf-8" if start.startswith(codecs.BOM_UTF8) else codecs.lookup(given).name
        return name + "-le" if name in ("utf-16", "utf-32") else name
    declared = _XML_DECLARATION.match(start)
    name = declared[1].decode().lower() if declared else "utf"
    return name if is_encoding(name) and not name.startswith("utf") else None


def blocks(
    part: Part, encoding: str | None, limit: int | None = MAX_LINE_BYTES, quiet: bool = False
) -> Iterator[Block]:
    """Yield the file's lines, about a megabyte at a time. ``limit`` caps a line's bytes."""
    pending: list[bytes] = []
    line, pending_bytes, repairer = 1, 0, _Utf8Repairer()
    for chunk in _with_unix_ends(_transcoded(part, encoding)):
        if b"\0" in chunk:
            at = line + chunk.count(b"\n", 0, chunk.index(b"\0"))
            raise InputError(
                f"{part.path}, line {at}: there is a NUL byte, so this is not text. Save it as "
                "CSV, or name its encoding with --encoding."
            )
        end = chunk.rfind(b"\n") + 1
        if limit and pending_bytes + (chunk.find(b"\n") if end else len(chunk)) > limit:
            raise InputError(
                f"{part.path}, line {line}: the line is longer than the limit of {limit >> 20} "
                "MiB. Give one row on each line."
            )
        if not end:
            pending.append(chunk)
            pending_bytes += len(chunk)
            continue
        data = b"".join([*pending, memoryview(chunk)[:end]])
        pending, pending_bytes = [chunk[end:]], len(chunk) - end
        if not data.isascii():
            data, bad_line = repairer.repair(data)
            if bad_line is not None and not quiet:
                quiet = True
                log.warning(
                    "%s is not Unicode (line %d), and is read as cp1252. If names come out wrong, "
                    "name its encoding with --encoding.",
                    *(part.path, line + bad_line),
                )
        block = Block(data, line, data.count(b"\n"))
        line += block.lines
        yield block


def in_parallel(parse: Callable[[Block], Any], source: Iterable[Block]) -> Iterator[Any]:
    """Yield ``parse`` of each block in order, on threads, with few blocks in memory at a time."""
    threads = within_cpu_quota(min(pa.cpu_count(), 8))
    running: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for block in source:
            running.append(pool.submit(parse, block))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def first_lines(part: Part, options: ReadOptions) -> list[str]:
    """Return enough of the first lines to get past ``skip_rows``, and past a long comment."""
    lines: list[str] = []
    skip = options.skip_rows or 0
    for count, block in enumerate(blocks(part, options.encoding, quiet=True)):
        lines += block.data.decode().split("\n")[:-1]
        rows = sum(line[:1] not in "#%" for line in lines[skip:][-SAMPLE_ROWS:])
        if len(lines) > skip and (count >= 4 or rows > SAMPLE_ROWS / 2):
            break
    return lines


def first_bytes(part: Part) -> bytes:
    return next(part.chunks(SAMPLE_BYTES), b"")


def first_text(part: Part, encoding: str | None) -> str:
    """Return the start of the text. Bad bytes are left for the full reading to report."""
    start = first_bytes(part)
    text = start.decode(encoding_of(start, encoding) or "utf-8", "replace")
    return re.sub("\r\n?", "\n", text.replace("\ufeff", ""))


def _transcoded(part: Part, given: str | None) -> Iterator[bytes]:
    encoding = encoding_of(first_bytes(part), given)
    if encoding is None:
        yield from part.chunks()
        return
    decoder, done = codecs.getincrementaldecoder(encoding)(), 0
    try:
        for chunk in part.chunks():
            yield decoder.decode(chunk).encode()
            done += len(chunk)
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise InputError(
            f"{part.path} is not {encoding} at byte {done + getattr(error, 'start', 0):,}. It is "
            "truncated, or needs another --encoding."
        ) from None


def _with_unix_ends(chunks: Iterator[bytes]) -> Iterator[bytes]:
    last = b"\n"
    for chunk in filter(None, chunks):
        if last == b"\r":  # the pair was cut in two
            chunk = chunk.removeprefix(b"\n")
        chunk = chunk.removesuffix(b"\x1a") if chunk.endswith(b"\n\x1a") else chunk  # DOS's end
        last = chunk[-1:] or b"\n"
        yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk
    if last not in b"\r\n":
        yield b"\n"


class _Utf8Repairer:
    """Reads as cp1252 the bytes that are not UTF-8.

    The first bad block decides whether all the text is cp1252, or only some stray bytes are. A
    stray byte in UTF-8 must not garble the other names.
    """

    is_cp1252: bool | None = None

    def repair(self, data: bytes) -> tuple[bytes, int | None]:
        """Return UTF-8 without byte-order marks, and the index of the first bad line, if any."""
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            data.decode("ascii" if self.is_cp1252 else "utf-8")
        except UnicodeDecodeError as error:
            if self.is_cp1252 is None:
                valid = data.decode(errors="ignore")
                non_ascii = len(valid) - len(valid.encode("ascii", "ignore"))
                self.is_cp1252 = len(data) - len(valid.encode()) > non_ascii + _STRAY_BYTES
            text = data.decode("ascii" if self.is_cp1252 else "utf-8", "surrogateescape")
            return text.translate(_CP1252).encode(), data.count(b"\n", 0, error.start)
        return data, None
