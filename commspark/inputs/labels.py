"""The labels of an earlier membership as integers again, after another program has saved them.

Only integer labels are carried on as community ids. A spreadsheet or pandas may write 17 as
``17.0`` or 1042 as ``1,042``, and one ``NA`` makes a whole column text. Every id would be lost.
"""

from __future__ import annotations

import logging
from typing import Any, NamedTuple

import pyarrow as pa

from commspark.core.source import is_spark
from commspark.errors import InputError
from commspark.io.tables import PLAIN_INTEGER
from commspark.io.text import shown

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
    cell = f"the label {shown(found.example[1])} for the id {found.example[0]!r}"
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
