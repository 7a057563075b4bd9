from .direct import CoulombCounter as CoulombCounter
from .direct import OCVInversion as OCVInversion
from .filters import EKF as EKF
from .filters import UKF as UKF
from .registry import default as default
