"""Finding interpreters, checking an installation, and setting up GRC."""
