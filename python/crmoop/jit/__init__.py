"""The one way to compile."""
