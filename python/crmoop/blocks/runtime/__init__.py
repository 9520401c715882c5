"""All that leans on GNU Radio's internals: its gateway, its scheduler and its wire format."""
