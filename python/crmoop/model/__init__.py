"""What is being shared: the waveform, the primary users, propagation, and their files."""
