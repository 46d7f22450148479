"""Reads a stored membership, and turns its labels back into integers.

A *membership* is a table with a row for each vertex: the vertex's ``id``, and its *label* in the
column ``community``. One that commspark wrote has a *sidecar*: JSON, stored with it, that holds
what the next run needs, such as the next free label.

Only an integer label is carried on to the next run, as its community's lasting id. But a
spreadsheet or pandas may save 17 as ``17.0`` or 1042 as ``1,042``, and one ``NA`` makes a whole
column text. Without the repair here, every community would then get a new label.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa

from commspark.core.columns import concat_batches, value_type, with_column
from commspark.core.ids.parsing import PLAIN_INTEGER, with_nulls
from commspark.core.run_summary import PreviousRun, remembered
from commspark.core.source import is_spark
from commspark.errors import InputError, quoted_briefly
from commspark.read.columns.names import MEMBERSHIP
from commspark.read.files import catalog_columns, read_table
from commspark.read.fileset import FileSet
from commspark.read.options import Location, ReadOptions
from commspark.storage import by_columns, catalog, manifest
from commspark.storage.by_columns import TextKeys, note_text_keys
from commspark.storage.filesystem import filesystem_for

# The patterns must work both in Arrow (RE2) and in Spark (Java).
_THOUSANDS = "[, '\u2019\xa0\u202f]"
_ZERO_FRACTION = r"(\.0+|,00?)$"
_WHOLE = (
    rf"^(({PLAIN_INTEGER})(\.0+|,00?)?|[1-9][0-9]{{0,2}}({_THOUSANDS}[0-9]{{3}})+(\.0+)?"
    r"|[0-9](\.[0-9]{1,18})?[eE]\+(0[0-9]|1[0-7]))$"
)
_DAMAGED = r"^((?i:#?n/?a|nan|null|none|<na>|\\N)|[-?]|[1-9][0-9]{0,2}(\.[0-9]{3})+)$"
"""Text for a missing value, or a number such as 1.042, whose point may mark thousands."""

log = logging.getLogger("commspark")


def read_previous(
    path: Any, options: ReadOptions, spark: Any = None, scratch_dir: str | None = None
) -> PreviousRun:
    """Read a membership from a path or a ``Location``, with its sidecar if it has one.

    ``options`` are those for a table that is given with the edges.
    """
    location = Location.of(path)
    if location.is_table:
        frame, sidecar = catalog.read_membership(spark, location.name)
        membership = catalog_columns(frame, location, MEMBERSHIP, options)
    else:
        membership, sidecar = _read_file(location.name, options, spark, scratch_dir)
    return PreviousRun(membership, **remembered(sidecar), groups=sidecar.get("groups"))


def _read_file(
    path: str, options: ReadOptions, spark: Any, scratch_dir: str | None
) -> tuple[Any, dict[str, Any]]:
    """Return the membership in a file or folder, and its sidecar, which may be empty."""
    filesystem = filesystem_for(path, spark)
    if filesystem.is_dir(path):
        sidecar = manifest.load_manifest(filesystem, path)
    else:
        sidecar = manifest.load(filesystem, path + manifest.SIDECAR_SUFFIX)
    is_text = path.lower().endswith((".csv", ".tsv")) and "files" not in sidecar
    text_keys = by_columns.text_keys_of(sidecar, options.by) if is_text else {}
    # For each ``by`` column of text, ``text_keys`` lists what its empty cells stand for.
    has_both_blanks = ["", None] in text_keys.values()  # empty text and nulls, in one column
    if has_both_blanks:
        # An older sidecar also remembers groups that the file no longer has.
        expected = text_keys if "text_keys" in sidecar else {}
        names = ("id", "community", *options.identifying_columns)
        membership = _read_by_quotes(path, names, expected, spark, scratch_dir)
    else:
        if sidecar:  # our own output is UTF-8, whatever the graph is, with one column of vertex ids
            options = replace(options, encoding=None, ends_of_edges=())
        membership = read_table(MEMBERSHIP, path, options, spark, scratch_dir)
    membership = by_columns.with_original_keys(membership, text_keys)
    if sidecar.get("spreadsheet_safe"):
        from commspark.storage.spreadsheet import unescape_ids

        membership = unescape_ids(membership)
    return membership, sidecar


class _LabelCounts(NamedTuple):
    """How many rows have each sort of text as their label."""

    whole: int  # a whole number
    damaged: int  # a match of _DAMAGED
    words: int  # any other text
    example: tuple[Any, str] | None  # a vertex and its label, which is not whole


_NOTHING_TO_REPORT = _LabelCounts(0, 0, 0, None)


def as_integers(membership: Any, what: str) -> Any:
    """Return the membership with integer labels, if every label is the text of a whole number.

    Whole numbers with missing labels among them are refused. Other text stays as it is. The
    membership is an Arrow table or a Spark DataFrame, and ``what`` names it in messages.
    """
    convert = _convert_on_spark if is_spark(membership) else _convert_in_arrow
    found, converted = convert(membership)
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


def _convert_in_arrow(membership: pa.Table) -> tuple[_LabelCounts, pa.Table]:
    if value_type(membership["community"].type) not in (pa.string(), pa.large_string()):
        return _NOTHING_TO_REPORT, membership
    import pyarrow.compute as pc

    labels = membership["community"].cast(pa.large_string())
    is_whole = pc.match_substring_regex(labels, _WHOLE)
    odd = membership.filter(pc.invert(is_whole))
    if len(odd):
        texts = odd["community"].cast(pa.large_string())
        damaged = pc.sum(pc.match_substring_regex(texts, _DAMAGED)).as_py()
        example = odd["id"][0].as_py(), texts[0].as_py()
        whole = pc.sum(is_whole).as_py()
        return _LabelCounts(whole, damaged, len(odd) - damaged, example), membership
    for pattern in (_ZERO_FRACTION, _THOUSANDS):
        labels = pc.replace_substring_regex(labels, pattern, "")
    try:
        integers = labels.cast(pa.decimal128(38, 18)).cast(pa.int64())
    except pa.ArrowInvalid:  # a fraction with an exponent, or a number beyond int64
        return _NOTHING_TO_REPORT, membership
    return _LabelCounts(len(labels), 0, 0, None), with_column(membership, "community", integers)


def _convert_on_spark(membership: Any) -> tuple[_LabelCounts, Any]:
    from pyspark.sql import functions as F

    if not dict(membership.dtypes)["community"].startswith("string"):
        return _NOTHING_TO_REPORT, membership
    label = F.col("community")
    digits = F.regexp_replace(F.regexp_replace(label, _ZERO_FRACTION, ""), _THOUSANDS, "")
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
    return _LabelCounts(*counts), membership


def _read_by_quotes(
    path: str, names: Sequence[str], expected: TextKeys, spark: Any, scratch_dir: str | None
) -> Any:
    """Read a CSV of our own in which a column of ``by`` holds both empty text and nulls.

    There ``""`` is text, and an empty field is null. The reader of users' files cannot assume this,
    as many programs write a null as ``""``. A program that saves the file again drops or adds
    quotes, so the blank keys that are found must be those ``expected``.
    """
    import pyarrow.csv as csv

    plain_names = [f"c{at}" for at in range(len(names))]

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
                yield pa.table([_typed(column) for column in batch.columns], plain_names)
        if found != expected:
            raise pa.ArrowInvalid("other blank keys")

    try:
        if spark is None:
            return concat_batches(list(batches())).rename_columns(list(names))
        from commspark.spark.runtime.transfer import upload_batches

        return upload_batches(batches(), spark, scratch_dir, path).toDF(*names)
    except (pa.ArrowInvalid, pa.ArrowKeyError, StopIteration):
        raise InputError(
            f"{path} has both the key '' and a null key, which only its quotes tell apart, and it "
            "is no longer as commspark wrote it. Restore the file."
        ) from None


def _typed(texts: pa.Array) -> pa.Array:
    """Return the column as integers if it holds them. A column with empty text stays as it is."""
    filled = with_nulls(texts.fill_null(""), typed=True)  # ``typed`` also parses integers
    return filled if filled.null_count == texts.null_count else texts
