"""What stands in for the air and for a user's data: the channel, noise and test traffic."""
