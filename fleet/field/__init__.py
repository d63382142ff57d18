"""What the fleet learns from its vehicles: field records, and how well the predictions held."""
