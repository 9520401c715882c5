"""Monte Carlo studies and their figures."""
