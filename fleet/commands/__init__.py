"""One module for each `pumpwatch-fleet` command."""
