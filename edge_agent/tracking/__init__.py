"""The pure core: it is handed samples and captures, and owns no clock, port, thread or file."""
