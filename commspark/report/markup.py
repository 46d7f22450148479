"""Builds HTML as a tree of elements, so that a user's text can never be read as markup."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any
from xml.etree.ElementTree import Element, tostring

NAME_LENGTH = 60
# Control characters, what XML forbids, and the marks that reverse the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def name(value: Any, length: int = NAME_LENGTH) -> str:
    """Format an id or a label. A long one loses its middle, since URLs differ at their ends."""
    text = "" if value is None else str(value)
    if len(text) > length:
        tail = length // 3
        text = f"{text[: length - tail - 1]}…{text[-tail:]}"
    return _UNPRINTABLE.sub("\ufffd", text)


def number(value: Any, decimals: int | None = None) -> str:
    """Format a number for display, or return a dash for one that is missing."""
    if isinstance(value, numbers.Integral) and decimals is None:
        return f"{value:,}"
    if value is None or not math.isfinite(value):
        return "–"
    if abs(value) < 1e15:
        if decimals is not None:
            return f"{value:,.{decimals}f}"
        if abs(value) >= 1000:
            return f"{value:,.0f}"
    return f"{value:.4g}"


def tag(kind: str, /, *children: Element | str | None, **attributes: str) -> Element:
    """Build an element. ``class_`` stands for ``class``, and ``aria_sort`` for ``aria-sort``."""
    element = Element(kind, {k.rstrip("_").replace("_", "-"): v for k, v in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child:
            element.text = (element.text or "") + child
    return element


def number_cell(value: Any, decimals: int | None = None) -> Element:
    """Build a table cell that shows a rounded number and sorts by the exact one."""
    known = value is not None and math.isfinite(value)
    return tag("td", number(value, decimals), class_="number", data_key=str(value) if known else "")


def sortable(headings: Sequence[str], rows: Iterable[Element], id: str) -> Element:
    """Build a table whose headings are buttons, which ``page.js`` makes sort the rows."""
    body = tag("tbody", *rows)
    # A heading is aligned as its column is.
    kinds = [cell.get("class", "") for cell in body[0]] if len(body) else [""] * len(headings)
    cells = (
        tag("th", tag("button", heading, type="button"), scope="col", class_=kind)
        for heading, kind in zip(headings, kinds)
    )
    return tag("div", tag("table", tag("thead", tag("tr", *cells)), body, id=id), class_="scroll")


def to_html(element: Element) -> str:
    return tostring(element, encoding="unicode", method="html")
