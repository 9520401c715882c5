"""Link adaptation: from the receiver's feedback to the channel that the next frame is planned for.

- `adaptation` is where to start. It matches each report with the frame that was sent, divides the sent
  amplitudes out, and feeds the next two.
- `forecast` is the channel prediction: each carrier's gain at the time of the next frame.
- `margin` learns the link margin from how far each frame's SNR was from its forecast.
- `outlook` is the result, which `tx.frames` plans a frame on.
- `information` has the mutual information of each constellation, and does the bit loading by it.
- `bits` has the convolutional code's error model, and frame 1's bit loading.

`forecast_kernels` (for `forecast` and `adaptation`) and `information_kernels` hold subclasses whose inner
loops Numba compiles. They override methods by name and must give the same results, so change both together.
"""
