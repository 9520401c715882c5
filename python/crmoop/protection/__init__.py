"""All that decides whether and how much we may send."""
