"""A compiler from routines of CasADi expressions to machine code, by way of LLVM.

A routine passes through these modules, in this order:

1. ``routine`` is the source language: assignments, branches and loops over named blocks of numbers.
   Its expressions may hold ``fields``, which have one number for each finite volume.
2. ``graph`` turns each assignment into a graph of operations. It merges common subexpressions,
   folds constants and replaces slow operations with faster ones.
3. ``staging`` splits the graph into loops across the volumes, and the scalar work between them.
4. ``scheduling`` orders the scalar work. It batches calls of elementary functions, and fuses
   multiplications with additions.
5. ``kernel`` writes each assignment as LLVM's intermediate representation (IR), with the help of
   ``loops``, ``reductions``, ``elementary`` and ``ir``. It hoists what seldom or never changes.
6. ``lowering`` writes the branches and loops around the kernels, and assembles the module.
7. ``native`` has LLVM compile the module for this CPU, and loads the code.
8. ``machine`` gives the code its memory and runs it. It also holds an interpreter to fall back on.

``program`` keeps the result of step 7 in the ``cache`` on disk, under the routine's ``recipe``.
"""
