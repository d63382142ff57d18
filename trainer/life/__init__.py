"""From a wear model and a load to a life."""
