"""The differential-algebraic equation (DAE) and its integrators. Knows nothing of batteries."""
