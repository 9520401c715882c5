"""From feedback to the channel that the next frame is planned for."""
