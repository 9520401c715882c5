"""A frame's arithmetic as loops for Numba.

Each module is the twin of a NumPy one, which has the equations and the constants, and runs without Numba.
A `Compiled` class overrides only arithmetic, so the decisions are made in one place. Change both together.
"""
