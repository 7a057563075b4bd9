"""Ageing during a run.

``mechanism.py`` is the interface, and ``coupling.py`` joins mechanisms to a model's equations.
Every other file is one mechanism.
"""
