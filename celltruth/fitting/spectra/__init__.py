"""Circuits fitted to impedance spectra, and the time-domain models that come of them."""
