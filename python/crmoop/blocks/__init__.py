"""GNU Radio blocks, one a file: thin wrappers around the plain classes."""
