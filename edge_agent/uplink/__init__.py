"""Telemetry to the fleet, and model updates from it."""
