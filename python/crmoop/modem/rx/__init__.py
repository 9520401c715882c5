"""From samples to packets."""
