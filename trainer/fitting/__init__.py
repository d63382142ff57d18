"""From readings to a wear model."""
