"""Reads damaged copies of the sample files. Run as a program, it caps its own memory first."""

import faulthandler
import io
import logging
import random
import sys
import tempfile
import zipfile
from collections import Counter
from pathlib import Path

from commspark import InputError
from commspark.storage.temp_folders import clean_up
from tests.read.formats import samples, test_adjacency_matrix, test_pajek, test_unsupported
from tests.read.reading import graph, read_membership, read_vertices, saved
from tests.read.text.saved_forms import READABLE, REFUSED

MEMORY_BYTES = 1 << 30
SECONDS_A_FILE = 20
PIECES = [
    *(bytes([byte]) for byte in b"\n\r\t ,;|\"'#%\\{}[]<>*-.:0\0\xff"),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"nan", b"null", b"1e999", b"9" * 8, b"9" * 5000, b"sep="),
    *(b"\\ud800", "²".encode(), b" " * 5000, b"\n" * 5000),
]
OPTIONS = [
    *[{}] * 12,
    *({"format": name} for name in ("matrix", "json", "pajek", "csv")),
    *({"header": "yes"}, {"skip_rows": 2}, {"weight": None}, {"network": 2}, {"comments": "no"}),
    *[{"directed": True}, {"bipartite": True}] * 3,
    *({"bipartite": True, "format": "matrix"}, {"by": "3"}, {"by": "weights"}),
]


def mutated(data, rng):
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        piece = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), data[other : other + 12]])
        data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 1, 3, 20, len(data)]) :]
    return data


def with_a_mutated_sheet(data, rng):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as book, zipfile.ZipFile(out, "w") as copy:
        for name in book.namelist():
            copy.writestr(
                name, mutated(book.read(name), rng) if "sheet1" in name else book.read(name)
            )
    return out.getvalue()


def seeds():
    """Yield each sample's name, its bytes, how it is damaged, and its share of the rounds."""
    cases = {path.name: path.read_bytes() for path in (Path(__file__).parent / "cases").iterdir()}
    tables = {name: found[0] for name, found in {**READABLE, **REFUSED}.items()}
    formats = {name: found[0] for name, found in samples.SAMPLES.items()}
    others = {**cases, **test_pajek.FORMS, **test_adjacency_matrix.FORMS, **test_unsupported.PATHS}
    for group, share in ((tables, 1), (formats, 10), (others, 2)):
        for name, content in sorted(group.items()):
            data = content.encode() if isinstance(content, str) else content
            yield name, data[:2000], mutated, share
    book = samples.workbook(A=[["from", "to", "weight"], ["a", 1, 0.5], [2, "b", 1]])
    yield "a.xlsx", book, mutated, 2
    yield "b.xlsx", book, with_a_mutated_sheet, 4


def fuzz(seed, rounds, folder):
    rng, outcomes = random.Random(seed), Counter()
    for name, data, damage, share in seeds():
        for _ in range(rounds * share):
            path, options = saved(folder, damage(data, rng), name), rng.choice(OPTIONS)
            read = rng.choice([graph] * 6 + [read_membership, read_vertices])
            faulthandler.dump_traceback_later(SECONDS_A_FILE, exit=True)
            try:
                read(path, **options if read is graph else {})
                outcomes["read"] += 1
            except InputError:
                outcomes["refused"] += 1
            except Exception:
                print(name, options, path.read_bytes(), file=sys.stderr)
                raise
        clean_up()
    return outcomes


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        found = fuzz(int(sys.argv[1]), int(sys.argv[2]), Path(folder))
    print(found["read"], found["refused"])
