"""Packets, rate adaptation and feedback: the link's two ends, on plain arrays."""
