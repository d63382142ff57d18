"""The joint fit: Brownian wear, unit spread and reading noise in one likelihood."""
