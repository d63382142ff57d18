"""One self-contained HTML page of a fit, its life and its verdict."""
