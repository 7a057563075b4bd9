"""Fit models to measurements."""
