"""The link's two ends on plain arrays.

- `frame`: what both ends must agree on: the layout, the header, the constellations and the packets.
- `fec`: the convolutional code and LDPC.
- `tx`: from packets to a burst of samples.
- `rx`: from samples to packets and feedback.
- `adaptation`: from that feedback to a forecast of the channel and a margin, for `tx` and the allocator.
"""
