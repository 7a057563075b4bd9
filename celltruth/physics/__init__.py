"""The equations that the electrochemical models P2D, SPMe and SPM share."""
