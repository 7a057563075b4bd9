"""A Dask cluster as a ``concurrent.futures`` executor."""

import asyncio
import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

from celltruth.core.errors import InputError, SolverError, warn

INSTALL = 'Install it with: pip install "celltruth[cluster]"'
_CONNECTION_TIMEOUT = 10  # s


@contextmanager
def cluster(address: str) -> Iterator[tuple[Executor, int]]:
    """Yield an executor for the scheduler at ``address``, and the number of its workers' threads.

    Leaving the block cancels the calls that still wait.

    Raises:
        InputError: Dask is not installed, or no scheduler answers.
        SolverError: The scheduler went away, or a call ended several workers in turn.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(f"A scheduler needs Dask distributed. {INSTALL}") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"A scheduler's address is text such as tcp://127.0.0.1:8786, not {address!r:.80}."
        )
    try:
        client = distributed.Client(address, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints."
        ) from None
    logging.getLogger("distributed.client").addFilter(_is_worth_logging)
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        threads = sum(client.nthreads().values())
        if not threads:
            warn(
                "The scheduler has no workers yet, so the work waits. "
                f"Start one with: dask worker {address}"
            )
        try:
            yield client.get_executor(pure=False), threads
        except distributed.KilledWorker:
            raise SolverError(
                "Several workers died on the same task. See their logs and memory limits."
            ) from None
        except (CancelledError, distributed.comm.CommClosedError):
            raise SolverError(
                f"The scheduler at {address} went away or cancelled the work. Try again."
            ) from None


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Return False for the long traceback of a lost scheduler, which our error says in one line."""
    if not record.exc_info:
        return True
    return record.exc_info[0] is not asyncio.CancelledError
