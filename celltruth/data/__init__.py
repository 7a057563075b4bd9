"""Logs, spectra and profiles, with their writers and plots. This package knows no models."""
