"""From packets to samples.

In the order in which a frame passes through them:

- `builder` decides whether to send data, a sounding frame or nothing, from the age of the feedback.
- `frames` makes that frame: bit loading, pilots, code rate, length, and then the constellation points.
- `header_plan` chooses, for `frames`, the loading table and the shortest header that will deliver it.
- `modulator` scales the points to the allocated powers, and turns them into a windowed OFDM burst.

`frames_kernels` and `modulator_kernels` hold subclasses whose inner loops Numba compiles. They must give the
same results as the NumPy classes, so change both together. `parts` chooses between the two forms.
"""
