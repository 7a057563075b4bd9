"""Simulate a lithium-ion cell from physics, and score state estimators against its true state.

The public names are listed in ``__init__.pyi`` and load on first use. Everything else is private.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
