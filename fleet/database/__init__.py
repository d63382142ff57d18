"""The fleet's store: SQLite by default, PostgreSQL by URL."""
