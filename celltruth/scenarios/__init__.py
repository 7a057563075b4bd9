"""Simulated tests of cells: their description, their runner, and the two formats that list them.

A ``Scenario`` describes one test. A suite (``suite/``) gives scenarios for each case and seed, and
a data set's spec (``spec/``) draws one for each run.
"""
