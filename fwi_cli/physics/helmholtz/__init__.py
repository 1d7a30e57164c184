"""The 2D acoustic solver in the frequency domain."""
