"""A frame's arithmetic as loops for Numba. Each has a NumPy form elsewhere, which gives its equations."""
