"""The `pumpwatch-fleet` program: collector, database, dashboard and model roll-out."""
