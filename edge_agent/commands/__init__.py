"""One module for each `pumpwatch-agent` command."""
