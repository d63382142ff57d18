"""The `pumpwatch` program: features from rig files, fitting, life and the simulator."""
