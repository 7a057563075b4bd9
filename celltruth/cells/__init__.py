"""Cell parameters, their sources, and what follows from them at equilibrium."""
