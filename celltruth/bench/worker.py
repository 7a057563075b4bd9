"""Calls in a process of their own, so that an observer that hangs, exits or prints harms nothing else.

Each thread keeps a process for our own work, and one for each of the last plug-ins. These are plain subprocesses and
not those of ``multiprocessing``, which would run the user's script again and cannot be started by a cluster's workers.
"""

import contextlib
import faulthandler
import functools
import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
import traceback
import warnings
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import IO, Any

from celltruth.core.errors import CelltruthError, SolverError

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_OURS = str(Path(__file__).parents[1])
_PLUG_INS_KEPT = 2
_local = threading.local()
_last_words: IO[bytes] | None = None  # in a worker, the file in which it says how it died


class Died(SolverError):
    """The process ended without an answer."""


class Hung(Died):
    """The process ran past its alarm."""


class Crew:
    """The processes of some threads. Dismissing it ends them, and with them whatever those threads were doing."""

    def __init__(self) -> None:
        self.workers, self.dismissed = weakref.WeakSet[_Worker](), False
        self.lock = threading.Lock()

    def join(self) -> None:
        _local.crew = self

    def hire(self) -> "_Worker":
        with self.lock:
            if self.dismissed:
                raise CancelledError
            self.workers.add(worker := _Worker())
        return worker

    def dismiss(self) -> None:
        with self.lock:
            self.dismissed = True
            for worker in self.workers:
                worker.process.kill()


def call(function: Callable[..., Any], *arguments: Any, owner: str = "") -> Any:
    """``function(*arguments)`` in this thread's process for ``owner``. What it prints is dropped."""
    workers = vars(_local).setdefault("workers", {})
    worker = workers.pop(owner, None)
    if worker is None or worker.process.poll() is not None:
        worker = vars(_local).setdefault("crew", Crew()).hire()
    workers[owner] = worker
    for stale in [name for name in workers if name][:-_PLUG_INS_KEPT]:
        del workers[stale]
    return worker.call(function, arguments)


def alarm(seconds: float) -> None:
    """In a worker: die unless the call ends or sets another alarm in time. It works while C code holds the GIL."""
    if _last_words is not None:
        faulthandler.dump_traceback_later(seconds, exit=True, file=_last_words)


class Kept:
    """Pickles as ``value``, which a process unpickles once. What it has compiled for that object then serves again."""

    def __init__(self, value: Any) -> None:
        self.pickled = pickle.dumps(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.pickled,)


@functools.lru_cache(maxsize=16)
def _unpickled(pickled: bytes) -> Any:
    return pickle.loads(pickled)


def place(frames: list[tuple[str, Any, str]]) -> str:
    """The innermost of these files, lines and functions that is the user's own code, as the end of a sentence."""
    theirs = [frame for frame in frames if not frame[0].startswith((_OURS, "<frozen"))]
    own = [frame for frame in theirs if not frame[0].startswith((sys.prefix, sys.base_prefix))]
    for file, line, name in (own or theirs)[-1:]:
        # A class that was sent by value has lost the name of its file.
        return f" ({'' if file.startswith('<') else Path(file).name + ', '}line {line}, in {name})"
    return ""


class _Worker:
    def __init__(self) -> None:
        self.last_words = tempfile.TemporaryFile()  # noqa: SIM115
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.last_words,
            env=os.environ
            | _ONE_THREAD
            | {"PYTHONPATH": paths, "PYTHONHASHSEED": "0", "MPLBACKEND": "Agg"},
        )
        weakref.finalize(self, _end, self.process, self.last_words)

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        process: Any = self.process
        try:
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            result, error = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise self._death() from None
        if error:
            raise error
        return result

    def _death(self) -> Died:
        code = self.process.wait()
        self.last_words.seek(0)
        words = self.last_words.read(100_000).decode(errors="replace")
        where = place(re.findall(r'File "(.*)", line (\d+) in (.*)', words)[::-1])
        if words.startswith("Timeout"):
            return Hung(f"It hung{where}. If it is only slow, raise --timeout.")
        cause = re.search(r"(?m)^(Fatal Python error|Windows fatal exception|\w+Error): .*", words)
        return Died(f"Its process ended with code {code}{': ' + cause[0] if cause else ''}{where}.")


def _end(process: Any, last_words: IO[bytes]) -> None:
    process.kill()
    process.wait()
    for file in process.stdin, process.stdout, last_words:
        with contextlib.suppress(OSError):
            file.close()


def serve() -> None:
    """Answer calls until the pipe closes. The standard streams are taken out of the callee's reach."""
    global _last_words
    requests, answers, _last_words = (
        os.fdopen(os.dup(fd), mode) for fd, mode in enumerate(["rb", "wb", "wb"])
    )
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in range(3):
        os.dup2(nowhere, descriptor)
    faulthandler.enable(_last_words)
    warnings.simplefilter("ignore")
    while requests.peek(1):  # type: ignore[attr-defined]
        answer: tuple[Any, Exception | None]
        try:
            function, arguments = pickle.load(requests)
            answer = function(*arguments), None
        except CelltruthError as error:
            answer = None, error
        except Exception:
            answer = None, RuntimeError(f"In a worker of the bench:\n{traceback.format_exc()}")
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(answer, answers)
        answers.flush()
