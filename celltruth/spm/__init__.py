"""The single-particle models."""
