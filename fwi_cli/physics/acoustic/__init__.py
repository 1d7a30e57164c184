"""The 2D acoustic solver in the time domain."""
