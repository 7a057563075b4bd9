"""Logs, spectra and profiles, and their files. Knows nothing of models."""
