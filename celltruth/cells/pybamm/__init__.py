"""Convert PyBaMM's parameter values to cells. PyBaMM is imported only when that is asked for."""
