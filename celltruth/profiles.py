"""Ready-made current profiles, and the power of a car that follows a speed trace."""

from celltruth.lab.drive_cycles import dst, highway, hppc, hybrid, urban
from celltruth.lab.vehicle import road_load

__all__ = ["dst", "highway", "hppc", "hybrid", "road_load", "urban"]
