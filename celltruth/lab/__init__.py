"""What a laboratory does to a cell: protocols, runs, sensors and spectra.

A simulation passes through these modules in turn:

- ``protocol`` turns text (``grammar``, ``tokeniser``), profiles and PyBaMM's experiments
  (``pybamm_steps``) into steps (``protocol_step``).
- ``experiment`` joins the steps with a model and its ``initial_conditions``.
- ``runner`` gives each experiment a lane of the solver, on which a ``channel`` solves the model
  together with the equations of the ``cycler``.
- The channel follows each step's ``setpoints``, if asked with a ``cut_off_hold``, until one of the
  ``endings``.
- ``recorder`` collects the rows into a ``run``, which ``sensors`` turn into a log.
- ``simulate`` starts all this for users. It keeps to the ``row_limit``, spreads ``sweeps`` across
  runs, and gives the ``run_warnings``.
"""
