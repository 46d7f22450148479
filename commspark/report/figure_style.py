"""The colours and style of the figures, and their conversion from matplotlib to inline SVG."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import matplotlib.style
from matplotlib.figure import Figure

from commspark.report.markup import tag

INK, MUTED, FAINT, BLUE, ORANGE = "#1d2733", "#5d6b7a", "#e3e8ee", "#5b8fc9", "#f0a04b"
# Light enough to carry dark text.
_PALETTE = (
    BLUE, ORANGE, "#6dbb75", "#e4716f", "#a98bd0", "#5fc2bd", "#e8cc55", "#e895c0", "#b5896b",
    "#a9c653", "#9cc7ee", "#f7c59a", "#4ba08a", "#c76b9f", "#8f9ae6", "#c9a93a", "#b4dfb0",
    "#d9bfe8", "#d98a5f", "#93a5b1",
)  # fmt: skip
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser draws the text, so any script works and can be found
    "svg.hashsalt": "commspark",  # the same result gives the same page
    "text.parse_math": False,  # "$x$" is a name
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "text.color": INK,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": FAINT,
    "legend.frameon": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
}


def colour(rank: int) -> str:
    """Return the colour of the community with this rank by size. It is the same in every figure."""
    return _PALETTE[rank % len(_PALETTE)]


@contextmanager
def styled() -> Iterator[None]:
    """Draw with our settings, whatever the caller's are, and leave those as they were."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def to_svg(figure: Figure, id: str, description: str, tooltips: Sequence[str] = ()) -> Element:
    """Return the figure as inline SVG. ``tooltips`` go, in order, to the marks that have a URL."""
    file = io.BytesIO()
    figure.savefig(
        file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    svg = fromstring(file.getvalue())
    for element in svg.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.tail = None
        attributes = {key.rpartition("}")[2]: value for key, value in element.items()}
        element.attrib = _tidied(attributes, element.tag, id)
    for link, tooltip in zip(list(svg.iter("a")), tooltips):
        link.insert(0, tag("title", tooltip))
    svg.attrib = {"id": id, "viewBox": svg.attrib["viewBox"], "aria-label": description}
    return svg


def _tidied(attributes: dict[str, str], kind: str, prefix: str) -> dict[str, str]:
    """Shorten an element's attributes, and prefix its ids, which matplotlib repeats in figures."""
    if kind == "a":
        return {"href": attributes["href"], "tabindex": "-1"}
    if "id" in attributes:
        attributes["id"] = f"{prefix}-{attributes['id']}"
    for key in attributes.keys() & {"href", "clip-path"}:
        attributes[key] = attributes[key].replace("#", f"#{prefix}-")
    if "d" in attributes:  # a hundredth of a point is all that can be seen
        attributes["d"] = re.sub(r"(\.\d\d)\d*\s*", r"\1 ", attributes["d"])
    return attributes
