"""A made-up fleet with one vehicle in each state, and a dashboard over it."""

import json

import numpy as np
import pytest

from fleet.collector.ingest import store
from fleet.dashboard.app import Settings, create_app
from tests.fleet.collector.messages import message, online

NOW = 1.8e9
DAY = 86400
HOSTILE = "<img src=x onerror=alert(1)>\"'&id=%41?\\"
MOST_URGENT_FIRST = ["truck-017", "truck-052", "truck-008", "truck-031", "truck-044", "truck-023"]
MOST_URGENT_FIRST += ["truck-060", "truck-002", "truck-011"]


def report(vehicle, wear, remaining_h, order=1, **changes):
    remaining = None if remaining_h is None else [0.72 * remaining_h, remaining_h, 1.4 * remaining_h]
    wears = {"wear": wear, "wear_interval": [0.9 * wear, 1.1 * wear + 0.5], "wear_from_load": 0.8 * wear}
    inputs = dict.fromkeys(("engine_rpm", "oil_pressure", "oil_temp", "can"), "ok")
    counts = {"captures_accepted": 56, "captures_rejected": 4}
    usual = counts | {
        "inputs": inputs,
        "faults": {"spikes": 3, "gaps": 0},
        "stand_ins": {"no_oil_temp_s": 420},
    }
    return message("report", order, vehicle, remaining_h=remaining, **(wears | usual | changes))


def life(vehicle, pump, hours, wear, first_order):
    """60 steps of a report, a capture and a stretch each."""
    rng = np.random.default_rng(pump)
    for step in range(1, 61):
        order, now = first_order + 3 * step, {"pump": pump, "engine_hours": hours * step / 60}
        worn = wear * (step / 60) ** 1.15
        result = {"omega_rad_s": 1015.312 + worn + rng.normal(0, 1.3)}
        if step % 14 == 0:
            result = {"accepted": False, "reason": "the speed was not steady", "omega_rad_s": None}
        yield message("capture", order, vehicle, **now, **result)
        cells = {"pump_rpm": rng.normal(1600, 280, 30), "pressure_bar": rng.normal(3.6, 0.6, 30)}
        cells |= {"oil_temp_c": 116 - rng.gamma(2, 7, 30), "seconds": np.full(30, hours * 2)}
        cells = {name: values.tolist() for name, values in cells.items()}
        yield message("usage", order + 1, vehicle, stretch=step, **now, **cells)
        yield report(vehicle, worn, 6200, order + 2, **now)


def fill(engine):
    store(
        engine, [report("truck-044", 9, 19000, engine_hours=7310), online(False, "truck-044")], NOW - 9 * DAY
    )
    removal = message("service", 200, "truck-060", engine_hours=21000, found="pitted gears")
    store(engine, [*life("truck-060", 1, 21000, 36, 0), removal], NOW - 400 * DAY)
    warning = "Engine speed is stale: no wear is being counted."
    messages = [
        *life("truck-060", 2, 12400, 22, 200),
        message("update-result", 500, "truck-060", pump=2),
        report("truck-017", 35.6, 0.0, flag="service", lamp="service", engine_hours=24180),
        report(
            "truck-052", 14, 12500, lamp="inspect", engine_hours=9050, warnings=["Inspect pump or sensor."]
        ),
        report("truck-008", 34.5, 180, flag="plan_service", lamp="plan_service", engine_hours=22760),
        report("truck-031", 33.9, 460, flag="plan_service", lamp="plan_service", engine_hours=19340),
        report("truck-023", 6, 24000, lamp="fault", warnings=[warning], inputs={"engine_rpm": "stale"}),
        report("truck-002", 11, 17000, engine_hours=8120),
        report("truck-011", 0, None, engine_hours=0.2),
        ("pumpwatch/v1/truck-011/report", b'{"flag": "ok", "wea'),
    ]
    store(engine, messages, NOW - 20)


def bare_report(vehicle):
    """Only what any publisher must send."""
    topic, payload = message("report", 1, vehicle)
    keys = "seq flag wear threshold engine_hours service_at_engine_hours remaining_h"
    keys += " captures_accepted captures_rejected"
    return topic, json.dumps({key: json.loads(payload)[key] for key in keys.split()}).encode()


def hostile_messages():
    words = {"warnings": [HOSTILE], "inputs": {HOSTILE: "<b>"}, "faults": {HOSTILE: 1}, "screen": HOSTILE}
    return [
        message("service", 1, HOSTILE, found=HOSTILE, removed_on="<script>"),
        report(HOSTILE, 10, 100, 2, pump=2, **words),
        message("capture", 3, HOSTILE, pump=2, accepted=False, reason=HOSTILE + "W" * 300),
        message("update-result", 4, HOSTILE, pump=2, result="rejected", reason=HOSTILE),
        (f"pumpwatch/v1/{HOSTILE}/report", HOSTILE.encode() + b"\xff"),
        *(report(name, 1, 100) for name in ("..", "W" * 64, "a b")),
    ]


@pytest.fixture
def client(engine):
    return create_app(engine, Settings(), lambda: NOW).test_client()
