"""What is in a frame, and where."""
