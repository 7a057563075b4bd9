import os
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
