"""The pressure ripple feature."""
