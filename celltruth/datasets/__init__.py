"""Synthetic data sets: many cells and runs, drawn from a spec and stored as Parquet."""
