"""Frame 1, the format of release 0.1.0. Its recordings still decode, and its classes still import."""
