"""Takes the vehicles' messages from the broker into the database."""
