"""Simulated tests of a cell: how they are described, drawn and run."""
