"""How much power, and how many bits, each subcarrier gets."""
