"""The link's two ends on plain arrays."""
