"""Tables of primary users."""
