"""Show on the terminal that long work is going on."""

import importlib.util
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

_DELAY = 1.0  # Work that takes fewer seconds than this shows nothing.
_display_in_use = threading.Lock()


@contextmanager
def progress(
    description: str, total: float | None = None, polled: bool = False
) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount of work done so far, and show a bar on stderr.

    If such blocks are nested, only the outermost has a bar.

    Args:
        description: What is being done.
        total: The amount of work, if it is known.
        polled: Whether the work reports many times a second. Its reports then make the bar
            appear, which saves the cost of starting a timer's thread.
    """
    if not _display_in_use.acquire(blocking=False):
        yield lambda done: None
        return
    with ExitStack() as cleanup:
        cleanup.callback(_display_in_use.release)
        bar = _ProgressBar(description, total)
        cleanup.callback(bar.hide)
        if not polled:
            cleanup.enter_context(_calling_after_delay(bar.show))
        yield bar.update


@contextmanager
def _calling_after_delay(function: Callable[[], None]) -> Iterator[None]:
    """Call the function from another thread, if the block lasts longer than the delay."""
    timer = threading.Timer(_DELAY, function)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


class _ProgressBar:
    """A bar that appears after the delay. Where it cannot be drawn, one line is printed."""

    def __init__(self, description: str, total: float | None) -> None:
        self._description = description
        self._total = total
        self._done = 0.0
        self._time_to_show = time.monotonic() + _DELAY
        self._display: Progress | None = None
        # The timer and the work may both call show. The first takes this lock and keeps it.
        self._shown = threading.Lock()

    def show(self) -> None:
        if not self._shown.acquire(blocking=False):
            return
        # Quick work should not pay for these imports.
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress, TimeElapsedColumn

        console = Console(stderr=True)
        if not _can_draw_a_bar(console):
            print(f"{self._description} ...", file=sys.stderr, flush=True)
            return
        display = Progress(
            *Progress.get_default_columns(),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        display.add_task(escape(self._description), total=self._total, completed=int(self._done))
        display.start()
        self._display = display

    def update(self, done: float) -> None:
        self._done = done
        if self._display is not None:
            self._display.update(self._display.task_ids[0], completed=done)
        elif time.monotonic() > self._time_to_show:
            self.show()

    def hide(self) -> None:
        if self._display is not None:
            self._display.stop()


def _can_draw_a_bar(console: "Console") -> bool:
    if console.is_jupyter:
        return importlib.util.find_spec("ipywidgets") is not None
    return console.is_terminal
