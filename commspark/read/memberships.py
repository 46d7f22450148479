"""Reads an earlier membership, with what its chain of runs remembers, which is stored beside it.

Its labels are made integers again, after another program has saved them.
Only integer labels are carried on as community ids. A spreadsheet or pandas may write 17 as
``17.0`` or 1042 as ``1,042``, and one ``NA`` makes a whole column text. Every id would be lost.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from commspark.core.columns import concat_batches
from commspark.core.ids.parsing import PLAIN_INTEGER, with_nulls
from commspark.core.run_summary import PreviousRun, remembered
from commspark.core.source import is_spark
from commspark.errors import InputError, quoted_briefly
from commspark.read.files import read_membership
from commspark.read.fileset import FileSet
from commspark.read.options import End
from commspark.storage import by_columns, manifest
from commspark.storage.by_columns import TextKeys, note_text_keys
from commspark.storage.filesystem import filesystem_for

# The patterns serve both RE2 and Java.
_THOUSANDS = "[, '\u2019\xa0\u202f]"
_ZEROS = r"(\.0+|,00?)$"
_WHOLE = (
    rf"^(({PLAIN_INTEGER})(\.0+|,00?)?|[1-9][0-9]{{0,2}}({_THOUSANDS}[0-9]{{3}})+(\.0+)?"
    r"|[0-9](\.[0-9]{1,18})?[eE]\+(0[0-9]|1[0-7]))$"
)
_DAMAGED = r"^((?i:#?n/?a|nan|null|none|<na>|\\N)|[-?]|[1-9][0-9]{0,2}(\.[0-9]{3})+)$"
"""A missing label, or one whose points may or may not mark thousands."""

log = logging.getLogger("commspark")


def as_earlier(membership: Any, sidecar: Mapping[str, Any]) -> PreviousRun:
    return PreviousRun(membership, **remembered(sidecar), groups=sidecar.get("groups"))


def read_earlier(
    path: str,
    spark: Any = None,
    scratch_dir: str | None = None,
    encoding: str | None = None,
    extra: tuple[str, ...] = (),
    ends_of_edges: tuple[End, ...] = (),
) -> PreviousRun:
    """A membership file or folder, with its sidecar's content if it has one."""
    path = os.fspath(path)
    filesystem = filesystem_for(path, spark)
    if filesystem.is_dir(path):
        sidecar = manifest.load_manifest(filesystem, path)
    else:
        sidecar = manifest.load(filesystem, path + manifest.SIDECAR_SUFFIX)
    is_text = path.lower().endswith((".csv", ".tsv")) and "files" not in sidecar
    text_keys = (
        by_columns.text_keys_of(sidecar, [x for x in extra if x != "side"]) if is_text else {}
    )
    if ["", None] in text_keys.values():
        # An older sidecar also remembers groups that the file no longer has.
        expected = text_keys if "text_keys" in sidecar else {}
        names = ("id", "community", *extra)
        membership = read_by_quotes(path, names, expected, spark, scratch_dir)
    else:  # what we wrote ourselves is UTF-8, whatever the graph's is, and has whole ids
        encoding, ends = (None, ()) if sidecar else (encoding, ends_of_edges)
        membership = read_membership(path, spark, scratch_dir, encoding, extra, ends)
    membership = by_columns.restored(membership, text_keys)
    if sidecar.get("spreadsheet_safe"):
        from commspark.storage.spreadsheet import unescape_ids

        membership = unescape_ids(membership)
    return as_earlier(membership, sidecar)


class _Survey(NamedTuple):
    whole: int  # the number of rows whose label is a whole number
    damaged: int
    words: int  # the number of the other rows that have a label
    example: tuple[Any, str] | None  # the id and the label of a row that is not whole


def as_integers(membership: Any, what: str) -> Any:
    """Return an Arrow table or a Spark DataFrame with integer labels, if all spell whole numbers.

    Whole numbers with a few missing labels among them are refused. Other text stays as it is.
    """
    if not _has_text_labels(membership):
        return membership
    found, converted = (_on_spark if is_spark(membership) else _in_arrow)(membership)
    if found.example is None:
        return converted
    cell = f"the label {quoted_briefly(found.example[1])} for the id {found.example[0]!r}"
    if found.whole and not found.words:
        raise InputError(
            f"The {what} has {cell}, among whole numbers. No community could keep its id. Write "
            "each label as a plain integer, and remove the rows that have none."
        )
    if found.whole > found.damaged + found.words:
        log.warning("The %s has %s, so its labels are names, and all ids will be new.", what, cell)
    return membership


def _has_text_labels(membership: Any) -> bool:
    if is_spark(membership):
        return dict(membership.dtypes)["community"].startswith("string")
    kind = membership["community"].type
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.string(), pa.large_string())


def _in_arrow(membership: pa.Table) -> tuple[_Survey, pa.Table]:
    import pyarrow.compute as pc

    labels = membership["community"].cast(pa.large_string())
    is_whole = pc.match_substring_regex(labels, _WHOLE)
    odd = membership.filter(pc.invert(is_whole))
    if len(odd):
        texts = odd["community"].cast(pa.large_string())
        damaged = pc.sum(pc.match_substring_regex(texts, _DAMAGED)).as_py()
        example = odd["id"][0].as_py(), texts[0].as_py()
        return _Survey(pc.sum(is_whole).as_py(), damaged, len(odd) - damaged, example), membership
    for pattern in (_ZEROS, _THOUSANDS):
        labels = pc.replace_substring_regex(labels, pattern, "")
    try:
        integers = labels.cast(pa.decimal128(38, 18)).cast(pa.int64())
    except pa.ArrowInvalid:  # a fraction with an exponent, or a number beyond int64
        return _Survey(0, 0, 0, None), membership
    at = membership.column_names.index("community")
    return _Survey(len(labels), 0, 0, None), membership.set_column(at, "community", integers)


def _on_spark(membership: Any) -> tuple[_Survey, Any]:
    from pyspark.sql import functions as F

    label = F.col("community")
    digits = F.regexp_replace(F.regexp_replace(label, _ZEROS, ""), _THOUSANDS, "")
    number = "try_cast(community AS DECIMAL(38, 18))"
    integer = F.expr(f"CASE WHEN {number} % 1 = 0 THEN try_cast({number} AS BIGINT) END")
    is_whole, is_damaged = label.rlike(_WHOLE), label.rlike(_DAMAGED)
    cell = F.struct(F.col("id").cast("string"), label)
    (counts,) = membership.agg(
        F.count_if(is_whole),
        F.count_if(is_damaged & ~is_whole),
        F.count_if(~is_damaged & ~is_whole),
        F.min(F.when(~is_whole, cell)),
    ).collect()
    cleaned = membership.withColumn("community", digits)
    if counts[3] is None and cleaned.where(label.isNotNull() & integer.isNull()).isEmpty():
        membership = cleaned.withColumn("community", integer)
    return _Survey(*counts), membership


def read_by_quotes(
    path: str, names: Sequence[str], expected: TextKeys, spark: Any, scratch_dir: str | None
) -> Any:
    """Read columns of a CSV of our own that has both blank keys: ``""`` is text, and nothing null.

    The reader of users' files cannot do this, as many programs write a null as ``""``. A program
    that saves the file again drops or adds quotes, so the blank keys must be those ``expected``.
    """
    import pyarrow.csv as csv

    from commspark.spark.runtime.transfer import to_spark

    places = [f"c{at}" for at in range(len(names))]

    def batches() -> Iterator[pa.Table]:
        found: TextKeys = {}
        delimiter = "\t" if path.lower().endswith(".tsv") else ","
        parsing = csv.ParseOptions(delimiter=delimiter, newlines_in_values=True)
        converting = csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=names,
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        )
        with FileSet.at(path, spark).first.open() as stream:
            for batch in csv.open_csv(stream, None, parsing, converting):
                note_text_keys(found, batch, expected)
                yield pa.table([_typed(column) for column in batch.columns], places)
        if found != expected:
            raise pa.ArrowInvalid("other blank keys")

    try:
        if spark is None:
            return concat_batches(list(batches())).rename_columns(list(names))
        return to_spark(batches(), spark, scratch_dir, path).toDF(*names)
    except (pa.ArrowInvalid, pa.ArrowKeyError, StopIteration):
        raise InputError(
            f"{path} has both the key '' and a null key, which only its quotes tell apart, and it "
            "is no longer as commspark wrote it. Restore the file."
        ) from None


def _typed(texts: pa.Array) -> pa.Array:
    filled = with_nulls(texts.fill_null(""))
    return filled if filled.null_count == texts.null_count else texts
