"""Equivalent circuits in time and frequency, and their identification."""
