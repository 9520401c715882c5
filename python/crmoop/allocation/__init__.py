"""Watts for each subcarrier: the constraints, the policies, the goals and cancellation."""
