"""Seeded rig tests, drives and captures with a known truth."""
