"""Frames, synchronisation, estimation and modulation, on plain arrays."""
