"""One module for each `pumpwatch` command: a thin layer over the Python API."""
