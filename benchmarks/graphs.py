"""The graphs, as folders of Parquet that are made once, and an independent score."""

from __future__ import annotations

import csv
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from benchmarks.small_groups import MADE

ROOT = Path(__file__).resolve().parents[1]
CACHE = ROOT / ".cache" / "benchmarks"
PUBLIC = Path(os.environ.get("COMMSPARK_DATA", ROOT.parent / "shared")) / "graphs"
GENERATED = re.compile(
    r"(lfr|hub|plain|repeated|payments|identities|towns|follows|sided|tenants|ring|mixed)-([1-9]\d*)([kM])"
)


def recorded() -> dict[str, dict[str, float]]:
    """Each public graph's size, and the modularity that the peers are known to reach on it."""
    if not (PUBLIC / "targets.tsv").exists():
        return {}
    with open(PUBLIC / "targets.tsv") as file:
        rows = {row.pop("graph"): row for row in csv.DictReader(file, delimiter="\t")}
    return {name: {k: float(v) for k, v in row.items() if v} for name, row in rows.items()}


def public(over: int = 0) -> list[str]:
    """The public graphs with more than so many edges."""
    return [name for name, row in recorded().items() if row["edges"] > over]


def exists(name: str) -> bool:
    return bool(GENERATED.fullmatch(name) or name in MADE or _file(name))


def labelled() -> list[str]:
    """The public graphs whose groups are known."""
    truths = (file.name.split(".") for file in PUBLIC.parent.glob("*/*.tsv.gz"))
    return sorted(name for name, kind, *_ in truths if kind in ("truth", "top5000"))


def _file(name: str) -> Path | None:
    return next(PUBLIC.parent.glob(f"*/{name}.tsv.gz"), None)


def _read(name: str) -> pa.Table:
    return pyarrow.csv.read_csv(_file(name), parse_options=pyarrow.csv.ParseOptions(delimiter="\t"))


def truth(name: str) -> str:
    """A Parquet file of ``id`` and ``community``. Vertices in several groups are left out."""
    path = CACHE / f"{name}.truth.parquet"
    if not path.exists():
        if GENERATED.fullmatch(name):
            table = _generated(name).truth
        elif name in MADE:
            table = pa.Table.from_pandas(MADE[name]()[1])
        else:
            table = _read(f"{name}.truth" if _file(f"{name}.truth") else f"{name}.top5000")
        CACHE.mkdir(parents=True, exist_ok=True)
        table.to_pandas().drop_duplicates("id", keep=False).to_parquet(path, index=False)
    return str(path)


def folder(name: str) -> str:
    """The edges of a public graph, or of a generated one such as lfr-10M or hub-10M."""
    path = CACHE / name
    if not path.exists():
        partial = CACHE / f"{name}.partial"
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        for number, table in enumerate(_parts(name)):
            pq.write_table(table, partial / f"part-{number:05}.parquet", use_dictionary=False)
        partial.rename(path)
    return str(path)


def csv_file(name: str) -> str:
    """Return the path of the same edges as one CSV file, with a header and no quotes."""
    path, partial = CACHE / f"{name}.csv", CACHE / f"{name}.csv.partial"
    if not path.exists():
        edges, options = ds.dataset(folder(name)), pyarrow.csv.WriteOptions(quoting_style="none")
        with pyarrow.csv.CSVWriter(str(partial), edges.schema, write_options=options) as writer:
            for batch in edges.to_batches():
                writer.write(batch)
        partial.rename(path)
    return str(path)


def _parts(name: str):
    if name in MADE:
        return [pa.Table.from_pandas(MADE[name]()[0])]
    if not GENERATED.fullmatch(name):
        return [_read(name)]
    if name.startswith("tenants"):
        return _tenants(_rows(name))
    if name.startswith("repeated"):  # plain, with every hundredth row twice
        parts = _parts(name.replace("repeated", "plain"))
        return (pa.concat_tables([part, part[::100]]) for part in parts)
    if name.startswith("sided"):  # plain, with even ids for src and odd ones for dst
        parts = (part.to_pandas() for part in _parts(name.replace("sided", "plain")))
        return (pa.table({"src": 2 * part["src"], "dst": 2 * part["dst"] + 1}) for part in parts)
    return (pa.Table.from_batches([batch]) for batch in _generated(name).batches())


def _rows(name: str) -> int:
    match = GENERATED.fullmatch(name)
    return int(match[2]) * {"k": 1000, "M": 1_000_000}[match[3]]


def _generated(name: str):
    from commspark import generate

    kind, edges = name.partition("-")[0], _rows(name)
    if kind == "hub":  # sparser, so that the hub has as many neighbours as possible
        return generate.lfr(edges // 5, mean_degree=8, hub_degree=edges // 5)
    if kind == "mixed":
        return generate.lfr(edges // 10, mixing=0.6, min_community=20, max_community=200)
    if kind == "ring":
        return generate.ring_of_cliques(edges // 11, 5)
    return getattr(generate, "plain" if kind in ("lfr", "repeated") else kind)(edges)


def _tenants(rows: int):
    """About 100 rows for each, in random order: 40 vertices, in groups of 8 that keep 80%."""
    rng = np.random.default_rng(0)
    for count in np.diff(np.linspace(0, rows, 11, dtype=int)):
        src, far, near = (rng.integers(bound, size=count) for bound in (40, 40, 8))
        dst = np.where(rng.random(count) < 0.8, src // 8 * 8 + near, far)
        yield pa.table({"tenant": rng.integers(rows // 100, size=count), "src": src, "dst": dst})


def edge_count(name: str) -> int:
    return ds.dataset(folder(name)).count_rows()


def modularity_of(edges: str, output: str) -> float:
    """Of the labels in Parquet files of ``id`` and ``community``."""
    labels = pq.read_table(output)
    return modularity(edges, _integers(labels["id"]), labels["community"].to_numpy())


def _integers(ids: pa.ChunkedArray) -> np.ndarray:
    """A UUID stands for a hash of its text, which is far quicker to look up."""
    if pa.types.is_integer(ids.type):
        return ids.to_numpy()
    text = ids.cast(pa.binary(36)).combine_chunks().buffers()[1]
    words = np.frombuffer(text, np.uint32, 9 * len(ids)).reshape(-1, 9)
    return (words @ np.random.default_rng(0).integers(2**64, size=9, dtype=np.uint64)).view(
        np.int64
    )


def modularity(edges: str, ids: np.ndarray, communities: np.ndarray) -> float:
    """Score any method's labels in the same way, with none of commspark's code."""
    labels = np.unique(communities, return_inverse=True)[1]
    if ids.min() < 0:  # hashes
        label_of, place = np.append(labels, -1), pd.Index(ids).get_indexer
    else:
        label_of, place = np.full(ids.max() + 1, -1, np.int32), np.asarray
        label_of[ids] = labels
    inside, volume = 0.0, np.zeros(labels.max() + 1)  # bincount refuses a vertex with no label
    for part in sorted(Path(edges).glob("*.parquet")):
        table = pq.read_table(part)
        a, b = (label_of[place(_integers(table[end]))] for end in ("src", "dst"))
        weight = table["weight"].to_numpy() if "weight" in table.schema.names else np.ones(len(a))
        inside += weight[a == b].sum()
        volume += np.bincount(a, weight, len(volume)) + np.bincount(b, weight, len(volume))
    return float(2 * inside / volume.sum() - ((volume / volume.sum()) ** 2).sum())
