"""Signs of life on the terminal during long work."""

import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 1.0  # s; quicker work shows nothing
_display = threading.Lock()


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far. The bar goes to stderr, and only the outermost shows."""
    if not _display.acquire(blocking=False):
        yield lambda done: None
        return
    bar = _Bar(description, total)
    timer = threading.Timer(_DELAY, bar.show)
    timer.daemon = True
    timer.start()
    try:
        yield bar.update
    finally:
        timer.cancel()
        timer.join()
        bar.hide()
        _display.release()


class _Bar:
    def __init__(self, description: str, total: float | None) -> None:
        self.description, self.total, self.done = description, total, 0.0
        self.live: Any = None

    def show(self) -> None:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress, TimeElapsedColumn

        console = Console(stderr=True)
        if not (importlib.util.find_spec("ipywidgets") if console.is_jupyter else console.is_terminal):
            print(f"{self.description} ...", file=sys.stderr, flush=True)
            return
        columns = (*Progress.get_default_columns(), TimeElapsedColumn())
        live = Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4)
        self.task = live.add_task(escape(self.description), total=self.total, completed=int(self.done))
        live.start()
        self.live = live

    def update(self, done: float) -> None:
        self.done = done
        if self.live:
            self.live.update(self.task, completed=done)

    def hide(self) -> None:
        if self.live:
            self.live.stop()
