"""Differential-algebraic equations (DAEs) and their solvers. Nothing here knows of batteries.

- ``dae`` holds the equations, and ``problem`` adds what an integrator needs besides.
- ``sdirk`` takes one step. ``idas`` is the reference.
- ``jacobian`` gives Newton's matrix. ``band_lu`` factorises it, with ``tridiagonal`` and ``lu``.
- ``step_size`` is the step-size controller, and ``events`` locates the limits that end a run.
- ``stepping`` joins those into one routine, on the memory that ``blocks`` lays out.
- ``integrate`` compiles that routine and feeds runs to it.
- ``response`` gives the frequency response of the linearised equations.
"""
