from . import observers as observers
from .cells.cell import Cell as Cell
from .cells.load import load_cell as load_cell
from .cells.model import Model as Model
from .data.log import Log as Log
from .data.profile import Profile as Profile
from .data.spectrum import Spectrum as Spectrum
from .data.spectrum_plots import plot_spectra as plot_spectra
from .ecm.model import ECM as ECM
from .ecm.model import load_model as load_model
from .ecm.spectral.fit import CircuitFit as CircuitFit
from .ecm.spectral.fit import fit_circuit as fit_circuit
from .ecm.spectral.kramers_kronig import check_kramers_kronig as check_kramers_kronig
from .errors import CelltruthError as CelltruthError
from .errors import CelltruthWarning as CelltruthWarning
from .errors import FileError as FileError
from .errors import InputError as InputError
from .errors import SolverError as SolverError
from .lab.plant import Plant as Plant
from .lab.run import Run as Run
from .lab.simulate import simulate as simulate
from .lab.simulate import simulate_many as simulate_many
from .p2d.model import P2D as P2D
from .physics.mesh import Mesh as Mesh
from .spm.spm import SPM as SPM
from .spm.spme import SPMe as SPMe

__version__: str
