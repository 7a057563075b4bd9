from .analysis import cramer_rao as cramer_rao
from .analysis import lie_observability as lie_observability
from .analysis import observability as observability
from .direct import CoulombCounter as CoulombCounter
from .direct import OCVInversion as OCVInversion
from .filters import EKF as EKF
from .filters import UKF as UKF
from .registry import default as default
