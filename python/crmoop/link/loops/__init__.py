"""The link's arithmetic as loops for Numba, in the manner of `phy.loops`."""
