"""Keeps the table of reports from growing by one row a minute for ever."""

from __future__ import annotations

from sqlalchemy import Engine, func, select, tuple_

from fleet.database.schema import reports, vehicles

DAY_S = 86_400.0


def thin_reports(engine: Engine, now: float, keep_s: float, most_vehicles: int) -> int:
    """Of reports older than `keep_s`, keep each pump's last of every engine hour and flag.

    Each vehicle has its turn once a day. Returns how many reports were deleted.
    """
    thinned = func.coalesce(vehicles.c.thinned, 0)
    due = (
        select(vehicles.c.vehicle_id)
        .where(thinned < now - DAY_S, vehicles.c.last_contact >= thinned - keep_s)
        .order_by(thinned)
        .limit(most_vehicles)
        .with_for_update(skip_locked=True)  # it never waits, so it cannot deadlock with a batch
    )
    deleted = 0
    with engine.begin() as connection:
        for name in connection.scalars(due).all():
            own, column = reports.c.vehicle_id == name, reports.c
            place = func.row_number().over(
                partition_by=(column.pump_id, func.floor(column.engine_hours), column.flag),
                order_by=(column.engine_hours.desc(), column.order.desc()),
            )
            old = (
                select(column.stream, column.order, place.label("place"))
                .where(own, column.received < now - keep_s)
                .subquery()
            )
            spare = select(old.c.stream, old.c.order).where(old.c.place > 1)
            deleted += connection.execute(
                reports.delete().where(own, tuple_(column.stream, column.order).in_(spare))
            ).rowcount
            connection.execute(vehicles.update().where(vehicles.c.vehicle_id == name).values(thinned=now))
    return deleted
