"""Retransmission, files, and the feedback's way back."""
