"""DAEs, their integrators and the machine-code back end. Knows nothing of batteries."""
