"""Fit an equivalent circuit to logs of current and voltage."""
