"""Call functions in a subprocess, so that foreign code that hangs, exits or prints harms nothing.

Each thread keeps one process for our own code, and one for each of its latest plug-ins. They are
plain subprocesses. Those of ``multiprocessing`` would run the user's script again, and the workers
of a cluster cannot start them.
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
from typing import IO, TypeVar

from celltruth.core.errors import CelltruthError, SolverError
from celltruth.core.tracebacks import StackFrame, describe_location

Result = TypeVar("Result")

SHARED_PROCESS = ""  # This is the key of the process in which our own code runs.
_PLUG_IN_PROCESSES_KEPT = 2  # Each thread keeps this many.
_MAX_CRASH_LOG_BYTES = 100_000
_STDIN, _STDOUT, _STDERR = range(3)
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
    "MPLBACKEND": "Agg",
}

# These match what Python and its faulthandler write as a process dies.
_TIMEOUT_HEADING = "Timeout"
_FRAME_PATTERN = r'File "(.*)", line (\d+) in (.*)'
_CAUSE_PATTERN = r"(?m)^(Fatal Python error|Windows fatal exception|\w+Error): .*"


class ProcessDied(SolverError):
    """A subprocess ended without returning a result."""


class ProcessHung(ProcessDied):
    """A subprocess ran past its time limit."""


class ProcessGroup:
    """The subprocesses of several threads, which can be stopped together."""

    def __init__(self) -> None:
        self._members = weakref.WeakSet[_Subprocess]()
        self._is_stopped = False
        self._lock = threading.Lock()

    def add_this_thread(self) -> None:
        """Make the calling thread start its subprocesses in this group."""
        _this_thread.group = self

    def start_process(self) -> "_Subprocess":
        """Return a new subprocess, or raise ``CancelledError`` if the group has been stopped."""
        with self._lock:
            if self._is_stopped:
                raise CancelledError
            member = _Subprocess()
            self._members.add(member)
        return member

    def stop(self) -> None:
        """Kill the subprocesses. The calls that wait for them raise ``ProcessDied``."""
        with self._lock:
            self._is_stopped = True
            for member in self._members:
                member.process.kill()


class _ThreadState(threading.local):
    """A thread's group, and its subprocesses by key, with the one used last at the end."""

    def __init__(self) -> None:
        self.group = ProcessGroup()
        self.processes: dict[str, _Subprocess] = {}


def call(
    function: Callable[..., Result], *arguments: object, process_key: str = SHARED_PROCESS
) -> Result:
    """Return ``function(*arguments)`` from this thread's subprocess with the given key.

    What the function prints is dropped. Our own errors are raised here as they were there.

    Raises:
        ProcessDied: The subprocess crashed, exited or ran past its time limit.
    """
    processes = _this_thread.processes
    chosen = processes.pop(process_key, None)
    if chosen is None or not chosen.is_running():
        chosen = _this_thread.group.start_process()
    processes[process_key] = chosen

    plug_in_keys = [key for key in processes if key != SHARED_PROCESS]
    for key in plug_in_keys[:-_PLUG_IN_PROCESSES_KEPT]:
        del processes[key]  # A process ends when nothing refers to it.
    return chosen.call(function, arguments)


def call_once(function: Callable[..., Result], *arguments: object) -> Result:
    """Return ``function(*arguments)`` from a new subprocess, which has ended on return.

    Raises:
        ProcessDied: The subprocess crashed, exited or ran past its time limit.
    """
    chosen = _Subprocess()
    try:
        return chosen.call(function, arguments)
    finally:
        chosen.close()


class CachedInWorker:
    """An argument that arrives as ``value``, and that each subprocess unpickles only once.

    Later calls get the same object, so the machine code that was compiled for it is used again.
    """

    def __init__(self, value: object) -> None:
        self._pickled = pickle.dumps(value)

    def __reduce__(self) -> tuple[Callable[[bytes], object], tuple[bytes]]:
        return _unpickle_once, (self._pickled,)


@functools.lru_cache(maxsize=16)
def _unpickle_once(pickled: bytes) -> object:
    return pickle.loads(pickled)


class _Subprocess:
    """The parent's end of a process that runs ``serve``."""

    def __init__(self) -> None:
        search_path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
        self._crash_log = tempfile.TemporaryFile()  # noqa: SIM115 - _close closes it.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._crash_log,
            env=os.environ | _ENVIRONMENT | {"PYTHONPATH": search_path},
        )
        self.close = weakref.finalize(self, _close, self.process, self._crash_log)

    def is_running(self) -> bool:
        return self.process.poll() is None

    def call(self, function: Callable[..., Result], arguments: tuple[object, ...]) -> Result:
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump((function, arguments), self.process.stdin)
            self.process.stdin.flush()
            result, error = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise self._error_from_crash_log() from None
        if error is not None:
            raise error
        return result

    def _error_from_crash_log(self) -> ProcessDied:
        exit_code = self.process.wait()
        self._crash_log.seek(0)
        text = self._crash_log.read(_MAX_CRASH_LOG_BYTES).decode(errors="replace")
        innermost_first = [
            StackFrame(file, int(line), function)
            for file, line, function in re.findall(_FRAME_PATTERN, text)
        ]
        location = describe_location(innermost_first[::-1])
        if text.startswith(_TIMEOUT_HEADING):
            return ProcessHung(f"It hung{location}. If it is only slow, raise --timeout.")

        match = re.search(_CAUSE_PATTERN, text)
        cause = f": {match[0]}" if match else ""
        return ProcessDied(f"Its process ended with code {exit_code}{location}{cause}.")


def _close(process: "subprocess.Popen[bytes]", crash_log: IO[bytes]) -> None:
    process.kill()
    process.wait()
    for file in process.stdin, process.stdout, crash_log:
        if file is not None:
            with contextlib.suppress(OSError):
                file.close()


_this_thread = _ThreadState()

# The rest of this module runs in the subprocess.

_crash_log: IO[bytes] | None = None


def set_time_limit(seconds: float) -> None:
    """End this subprocess unless the present call returns, or sets a new limit, within the time.

    The limit also holds while C code keeps Python's global interpreter lock.
    """
    if _crash_log is not None:
        faulthandler.dump_traceback_later(seconds, exit=True, file=_crash_log)


def serve() -> None:
    """Perform the parent's calls until it closes the pipe."""
    global _crash_log
    requests = os.fdopen(os.dup(_STDIN), "rb")
    replies = os.fdopen(os.dup(_STDOUT), "wb")
    _crash_log = os.fdopen(os.dup(_STDERR), "wb")

    # A plug-in that prints or reads must not disturb the pipes.
    null_device = os.open(os.devnull, os.O_RDWR)
    for descriptor in _STDIN, _STDOUT, _STDERR:
        os.dup2(null_device, descriptor)
    faulthandler.enable(_crash_log)
    warnings.simplefilter("ignore")

    while requests.peek(1):
        reply = _perform_next(requests)
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(reply, replies)
        replies.flush()


def _perform_next(requests: IO[bytes]) -> tuple[object, Exception | None]:
    """Return the result of the next call, and the error that it raised, if any."""
    try:
        function, arguments = pickle.load(requests)
        return function(*arguments), None
    except CelltruthError as error:
        return None, error
    except Exception:
        return None, RuntimeError(f"In a subprocess:\n{traceback.format_exc()}")
