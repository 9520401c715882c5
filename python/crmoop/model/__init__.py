"""The physics of what is shared: the waveform, the primary users, propagation and the amplifier."""
