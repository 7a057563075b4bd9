"""Read and write Battery Parameter eXchange (BPX) files, of schema 0.x and 1.x.

The ``bpx`` package is not used, because it executes a file's expressions in order to validate it.
"""
