"""The pseudo-two-dimensional model."""
