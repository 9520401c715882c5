"""Whole flowgraphs: the loopback and the two ends of a USRP link."""
