"""All that decides a data set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from celltruth.cells.cell import Cell
from celltruth.core.toml_file import TomlTable
from celltruth.data.profile import Profile
from celltruth.scenarios.distributions import Distribution, ValueGrid
from celltruth.scenarios.models import ModelChoice
from celltruth.scenarios.spec.fingerprint import fingerprint_of
from celltruth.scenarios.spec.keys import CELL_TABLES, RUN_TABLES, table_of
from celltruth.scenarios.spec.sweeps import SweepPlan


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec:
    """A distribution over scenarios, checked and with its files read.

    Attributes:
        document: The content of the TOML file.
        cell: The new cell, with the parameters that are constant and before any spread.
        model: The model that simulates each cell.
        distributions: The distribution of each value in the tables, by dotted name.
        units: The unit of each of these values in the table of runs.
        profiles: The profiles from files, by the names that the spec gives.
        notes: What is in doubt about how those files were read.
        spectra: The impedance spectra of each cell, if there are any.
        cells: How many cells are drawn at each point of their grids.
        runs_per_cell: How many runs of each cell are drawn at each point of their grids.

    The other attributes are the keys of the same names, which the manual describes.
    """

    document: TomlTable
    cell: Cell
    model: ModelChoice
    distributions: Mapping[str, Distribution]
    units: Mapping[str, str]
    profiles: Mapping[str, Profile]
    notes: tuple[str, ...]
    spectra: SweepPlan | None
    name: str
    description: str = ""
    seed: int = 0
    design: str = "random"
    cells: int = 1
    runs_per_cell: int = 1
    period: float = 1.0
    limits: bool = True
    truth: tuple[str, ...] = ()
    runs_per_shard: int | None = None

    def distributions_in(self, headings: tuple[str, ...]) -> dict[str, Distribution]:
        """Return the distributions of the tables with these headings."""
        return {
            name: distribution
            for name, distribution in self.distributions.items()
            if table_of(name) in headings
        }

    @property
    def cell_count(self) -> int:
        """The number of cells, with the grids counted."""
        return self.cells * self._grid_points(CELL_TABLES)

    @property
    def runs_of_each_cell(self) -> int:
        """The number of runs of each cell, with the grids counted."""
        return self.runs_per_cell * self._grid_points(RUN_TABLES)

    @property
    def run_count(self) -> int:
        return self.cell_count * self.runs_of_each_cell

    @property
    def fingerprint(self) -> str:
        """A hash of the spec's values and of the content of its files."""
        return fingerprint_of(self.document, self.cell, self.profiles)

    def _grid_points(self, headings: tuple[str, ...]) -> int:
        distributions = self.distributions_in(headings).values()
        return math.prod(len(each.values) for each in distributions if isinstance(each, ValueGrid))
