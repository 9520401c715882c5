"""The allocator's arithmetic as loops for Numba, in the manner of `phy.loops`; and what compiles both."""
