"""The gr-crmoop command line, one command a file."""
