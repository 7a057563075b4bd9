import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data and reference curves beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the measured data in ../shared, which the project does not ship")
    return SHARED


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, and return its exit code, stdout and stderr."""
    from celltruth.cli.app import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capsys.readouterr())

    return run


class Cluster:
    """A real ``dask scheduler`` and its ``dask worker`` processes, all on loopback."""

    LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

    def __init__(self, folder):
        self.folder, self.processes, self.workers = folder, [], []

    def start(self):
        contact = self.folder / "scheduler.json"
        self._dask("scheduler", "--port", "0", "--scheduler-file", contact)
        self.wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]
        self.add_workers(2)

    def add_workers(self, count):
        """Start workers, and wait until they have joined. ``workers`` holds their processes."""
        from distributed import Client

        self.workers += [
            self._dask("worker", self.address, "--nthreads", "1", "--no-nanny")
            for _ in range(count)
        ]
        with Client(self.address, set_as_default=False) as client:
            self.wait_until(
                lambda: len(client.nthreads()) == sum(each.poll() is None for each in self.workers)
            )

    def wait_until(self, condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline, (self.folder / "log").read_text()
            time.sleep(0.02)

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()

    def _dask(self, *arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *self.LOCAL]
        settings = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        with (self.folder / "log").open("a") as log:
            self.processes.append(
                subprocess.Popen(command, cwd=self.folder, env=settings, stdout=log, stderr=log)
            )
        return self.processes[-1]


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """A scheduler at ``cluster.address``, with two workers in a working directory of their own."""
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        started.start()
        yield started
    finally:
        started.stop()
