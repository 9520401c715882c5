"""The files of sweep tools."""
