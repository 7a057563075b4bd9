"""Turn routines of CasADi expressions into machine code. Knows nothing of DAEs."""
