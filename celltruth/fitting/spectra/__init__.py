"""Fit circuits to impedance spectra, and turn them into models that run in time."""
