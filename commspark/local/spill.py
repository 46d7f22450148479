"""Large arrays in temporary files, so that those not in use take no memory.

The files have no names, so they go with the arrays, however the process ends.
"""

from __future__ import annotations

import mmap
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

import numpy as np

from commspark.errors import SetupError

LARGE_BYTES = 16 << 20
SPAN = 1 << 20


class SpillingArray:
    """An array that is built by appending. A large one moves to a temporary file, if it can."""

    def __init__(self, dtype: type) -> None:
        self.dtype, self.length = np.dtype(dtype), 0
        self._parts: list[np.ndarray] = []
        self._file: IO[bytes] | None = None

    def append(self, values: np.ndarray) -> None:
        """Add values at the end. The caller may then overwrite its array."""
        self._parts.append(np.ascontiguousarray(values, self.dtype))
        self.length += len(values)
        if self._file is None and self.length * self.dtype.itemsize > LARGE_BYTES:
            with suppress(OSError):
                self._file = tempfile.TemporaryFile(prefix="commspark-")  # noqa: SIM115
        if self._file is None:
            self._parts[-1] = self._parts[-1].copy()
        try:
            while self._file and self._parts:
                self._file.write(self._parts.pop(0).data)
                self._file.flush()
        except OSError as error:
            raise SetupError(
                f"A part of the graph could not be put aside in {tempfile.gettempdir()} ({error}). "
                "Set the environment variable TMPDIR to a folder with more room."
            ) from None

    def widened(self, dtype: type) -> SpillingArray:
        """Return the values so far in another type. Nothing more may be added to this array."""
        wider, values = SpillingArray(dtype), self.done()
        for span in spans(values):
            wider.append(values[span])
        return wider

    def done(self) -> np.ndarray:
        """Return the whole array, mapped from its file if it has one. Nothing more may be added."""
        if self._file is None:
            parts = self._parts or [np.empty(0, self.dtype)]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        with self._file:
            return np.ndarray(self.length, self.dtype, mmap.mmap(self._file.fileno(), 0))


def page_out(*arrays: np.ndarray) -> None:
    """Free the memory of the arrays that are mapped from files, until they are next read."""
    for values in arrays:
        if isinstance(values.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            values.base.madvise(mmap.MADV_DONTNEED)


def spans(*arrays: np.ndarray) -> Iterator[slice]:
    """Yield slices that cover the first array, and page all the arrays out after each slice."""
    for start in range(0, len(arrays[0]), SPAN):
        yield slice(start, start + SPAN)
        page_out(*arrays)
