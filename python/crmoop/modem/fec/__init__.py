"""Forward error correction: bytes to coded bits, and log-likelihood ratios back to bytes.

- `payload` is where to start. It sizes, scrambles, encodes and decodes a frame's payload, with either code.
- `ldpc` is 5G NR's LDPC code, which the payload uses whenever the receiver keeps up with it.
- `coding` is the K = 7 convolutional code, for headers and for receivers without Numba. It also has the
  pseudo-random sequence behind every scrambler and pilot.
- `viterbi` decodes the convolutional code in NumPy, where gr-fec's decoder is faulty.
- `payload_kernels` is `payload` with its LDPC scrambling and rate matching compiled by Numba.

Bits are uint8 arrays with one bit in each entry. A log-likelihood ratio is positive for a one.
"""
