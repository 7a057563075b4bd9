"""Signs of life on the terminal during long work."""

import importlib.util
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 1.0  # s; quicker work shows nothing
_display = threading.Lock()


@contextmanager
def progress(
    description: str, total: float | None = None, polled: bool = False
) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far. The bar goes to stderr, and only the outermost shows.

    Work that is ``polled`` reports many times a second, which spares it the cost of a timer's thread.
    """
    if not _display.acquire(blocking=False):
        yield lambda done: None
        return
    bar = _Bar(description, total)
    timer = threading.Timer(_DELAY, bar.show)
    if not polled:
        timer.daemon = True
        timer.start()
    try:
        yield bar.update
    finally:
        if not polled:
            timer.cancel()
            timer.join()
        bar.hide()
        _display.release()


class _Bar:
    def __init__(self, description: str, total: float | None) -> None:
        self.description, self.total, self.done = description, total, 0.0
        self.live: Any = None
        self.due, self.shown = time.monotonic() + _DELAY, threading.Lock()

    def show(self) -> None:
        if not self.shown.acquire(blocking=False):
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress, TimeElapsedColumn

        console = Console(stderr=True)
        if not (
            importlib.util.find_spec("ipywidgets") if console.is_jupyter else console.is_terminal
        ):
            print(f"{self.description} ...", file=sys.stderr, flush=True)
            return
        columns = (*Progress.get_default_columns(), TimeElapsedColumn())
        live = Progress(
            *columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4
        )
        self.task = live.add_task(
            escape(self.description), total=self.total, completed=int(self.done)
        )
        live.start()
        self.live = live

    def update(self, done: float) -> None:
        self.done = done
        if self.live:
            self.live.update(self.task, completed=done)
        elif time.monotonic() > self.due:
            self.show()

    def hide(self) -> None:
        if self.live:
            self.live.stop()
