"""FFTs, spectra and sample buffers."""
