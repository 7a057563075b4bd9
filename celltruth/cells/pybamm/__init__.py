"""Cells from PyBaMM's parameter values. PyBaMM itself is imported only when it is asked for."""
