"""Argument parsing and printing. Each module that defines ``command`` is the command of its name."""
