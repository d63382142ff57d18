"""One checksum over the schema and the plain values. Packed values carry their own."""

from __future__ import annotations

import sqlite3
import zlib

_SEALED = (
    "SELECT sql FROM sqlite_master WHERE name IN "
    "('facts', 'models', 'pumps', 'stretches', 'events', 'journal', 'snapshot') ORDER BY name",
    "SELECT * FROM facts WHERE name IN "
    "('state_id', 'model', 'previous_model', 'model_file', 'damage', 'update_serial') ORDER BY name",
    "SELECT number, used_hours, removed_on, found, last_status IS NULL FROM pumps ORDER BY number",
    "SELECT id, pump, engine_hours, omega_rad_s FROM stretches ORDER BY id",
    "SELECT id, pump, kind, body FROM events ORDER BY id",
)


def seal(database: sqlite3.Connection) -> None:
    """Call in each transaction that changes a sealed value."""
    database.execute("REPLACE INTO facts VALUES ('seal', ?)", (_checksum(database),))


def seal_is_broken(database: sqlite3.Connection) -> bool:
    stored = database.execute("SELECT value FROM facts WHERE name = 'seal'").fetchone()
    return stored is not None and stored[0] != _checksum(database)


def _checksum(database: sqlite3.Connection) -> str:
    checksum = 0
    for query in _SEALED:
        for row in database.execute(query):
            # Not repr, whose escapes change with Python's Unicode tables.
            checksum = zlib.crc32(ascii(row).encode(), checksum)
    return f"{checksum:08x}"
