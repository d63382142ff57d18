"""The `pumpwatch-agent` program: follows one pump on a vehicle."""
