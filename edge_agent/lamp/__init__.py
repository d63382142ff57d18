"""The service lamp and the ways to show it."""
