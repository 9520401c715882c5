"""Spectrum surveys: from sweeps or a recording to primary users, and to the best place among them."""
