"""Tracks how far a job has come, and shows it in a bar. The engines report it even with no bar.

A *phase* takes a share of what is left of the phase around it, so no one needs to know beforehand
how many levels or rounds there will be. The shares are rough, and come from timings of large jobs.

The bar is drawn with tqdm, from a thread, so that its clock runs during a long step.
"""

from __future__ import annotations

import contextvars
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from commspark.errors import SetupError

_FORMAT = "{percentage:3.0f}%|{bar}| {desc}"
_TICK_SECONDS = 0.2
_QUIET_SECONDS = 0.6  # a job that ends sooner shows no bar, unless one was asked for
_SHARE_FOR_ESTIMATE = 0.03  # the time left is shown once this share of the job is done


@dataclass
class Position:
    """What a job is doing, and the share of it that is done."""

    doing: str = "starting"
    done: float = 0.0
    end: float = 1.0  # the share that will be done when the present phase ends


_position: ContextVar[Position | None] = ContextVar("position", default=None)
_NOTHING = nullcontext()


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[None]:
    """Track the progress of a ``with`` statement, and show a bar if it is ``wanted``.

    ``None`` shows one only in a terminal or a notebook. If calls are nested, the outermost decides.
    """
    if _position.get() is not None:
        yield
        return

    position = Position()
    token = _position.set(position)
    try:
        with _drawing(position, wanted):
            yield
    finally:
        _position.reset(token)


def phase(share: float, doing: str | None = None) -> AbstractContextManager[Any]:
    """Enter a phase that takes this share of what is left. ``doing`` is the text for the bar."""
    position = _position.get()
    return _NOTHING if position is None else _Phase(position, share, doing)


def advance(share: float) -> None:
    """Count this share of what is left of the present phase as done."""
    if (position := _position.get()) is not None:
        position.done += share * (position.end - position.done)


def set_status(doing: str) -> None:
    if (position := _position.get()) is not None:
        position.doing = doing


@dataclass
class _Phase:
    position: Position
    share: float
    doing: str | None

    def __enter__(self) -> None:
        position, self._outer_end = self.position, self.position.end
        position.doing = self.doing or position.doing
        position.end = position.done + self.share * (position.end - position.done)

    def __exit__(self, *error: object) -> None:
        self.position.done, self.position.end = self.position.end, self._outer_end


def _in_a_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


@contextmanager
def _drawing(position: Position, wanted: bool | None) -> Iterator[None]:
    """Draw the bar from another thread until the context ends, if a bar should be shown."""
    is_watched = getattr(sys.stderr, "isatty", bool)() or _in_a_notebook()
    bar_class = (
        _bar_class(required=bool(wanted)) if (is_watched if wanted is None else wanted) else None
    )
    if bar_class is None:
        yield
        return
    ended = threading.Event()
    arguments = _draw, bar_class, position, 0 if wanted else _QUIET_SECONDS, ended
    # The thread gets the caller's context, from which a notebook knows the cell to draw in.
    painter = threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True)
    painter.start()
    try:
        yield
    finally:
        ended.set()
        painter.join()


def above_the_bar() -> AbstractContextManager[Any]:
    """Return a context in which lines can go to standard error without garbling the bar."""
    tqdm = getattr(sys.modules.get("tqdm"), "tqdm", None)
    return nullcontext() if tqdm is None else tqdm.external_write_mode(sys.stderr)


def _bar_class(required: bool) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # tqdm warns if a notebook has no widgets
            from tqdm.auto import tqdm
    except ImportError as error:
        if required:
            raise SetupError("The progress bar needs tqdm. Run pip install tqdm.") from error
        return None
    return tqdm


def _draw(bar_class: Any, position: Position, delay: float, ended: threading.Event) -> None:
    started = time.monotonic()
    if delay and ended.wait(delay):
        return
    done, expected = 0.0, None
    with bar_class(total=1.0, bar_format=_FORMAT, leave=False, dynamic_ncols=True) as bar:
        while True:
            spent = time.monotonic() - started
            if position.done > max(done, _SHARE_FOR_ESTIMATE):
                done, expected = position.done, spent / position.done
            times = bar_class.format_interval(spent)
            if expected is not None:  # a step that overruns cannot shorten those after it
                left = max(expected - spent, expected * (1 - position.end), 1)
                times += f", about {bar_class.format_interval(left)} left"
            bar.n = min(position.done, 1.0)
            bar.set_description_str(f"{position.doing[:38]:38} {times:24}")
            if ended.wait(_TICK_SECONDS):
                bar.n = 1.0
                return
