"""The energy detector, and surveys."""
