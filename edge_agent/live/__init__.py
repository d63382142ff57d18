"""Drives the tracker from live inputs."""
