"""Observability, error bounds, and the power and energy that a cell has left."""
