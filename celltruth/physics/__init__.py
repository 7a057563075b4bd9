"""The equations that P2D, SPMe and SPM share."""
