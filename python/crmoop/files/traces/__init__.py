"""Channel files, and the dumps of Wi-Fi cards."""
