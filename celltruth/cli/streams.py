"""Printing that cannot stop a command."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO


class _TolerantStream:
    """A text stream that outlives its reader, such as ``head``, and takes any letter."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        """Write at once, with a question mark for each letter that the terminal cannot encode."""
        encoding = self._stream.encoding or "utf-8"
        try:
            self._stream.write(str.encode(text, encoding, "replace").decode(encoding))
            self._stream.flush()
        except BrokenPipeError:
            # What is left in the buffer goes there too, or Python would complain as it exits.
            with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def flush(self) -> None:
        """Do nothing, since each write has been flushed."""

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """Let the block print to a pipe that is closed, or to a terminal that lacks some letters."""
    with ExitStack() as stack:
        # A stream is None if it was closed before Python started.
        if sys.stdout is not None:
            stack.enter_context(redirect_stdout(_TolerantStream(sys.stdout)))
        if sys.stderr is not None:
            stack.enter_context(redirect_stderr(_TolerantStream(sys.stderr)))
        yield
