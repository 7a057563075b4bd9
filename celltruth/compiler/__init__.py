"""A compiler from routines of CasADi expressions to machine code, by way of LLVM.

A routine passes through these modules, in this order:

1. ``routine`` is the source language: assignments, branches and loops over named blocks of numbers.
2. ``graph`` turns each assignment into a graph of operations. It merges common subexpressions,
   folds constants and replaces slow operations with faster ones.
3. ``scheduling`` orders the graph. It hoists what is constant during a run, batches calls of
   elementary functions and fuses multiplications with additions.
4. ``kernel`` writes the ordered operations as LLVM's intermediate representation (IR), with the
   help of ``ir`` and ``elementary``.
5. ``lowering`` writes the branches and loops around the kernels, and assembles the module.
6. ``native`` has LLVM compile the module for this CPU, and loads the code.
7. ``machine`` gives the code its memory and runs it. It also holds an interpreter to fall back on.

``cache`` keeps the results of steps 5 and 6 on disk.
"""
