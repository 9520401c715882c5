"""What earlier releases offered, and today's code no longer needs."""
