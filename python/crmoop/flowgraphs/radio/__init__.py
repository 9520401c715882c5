"""The two ends of a link on radios, on the wall clock."""
