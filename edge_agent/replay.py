"""Drives the tracker from a recorded log."""

from __future__ import annotations

import itertools
import logging
import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from edge_agent.tracking.status import Status
from edge_agent.tracking.tracker import Tracker
from shared.errors import InputError
from shared.files import AnyPath
from shared.history import History
from shared.model.model_file import load_model
from shared.readers.capture_index import read_capture_index
from shared.readers.captures import read_capture
from shared.vehicle.config import VehicleConfig
from shared.vehicle.load_meter import read_vehicle_log

log = logging.getLogger(__name__)
MOST_REASONS_SHOWN = 10


@dataclass(frozen=True)
class Replay:
    status: Status
    history: History


def replay(drive_log: AnyPath, config: VehicleConfig, captures: AnyPath | None = None) -> Replay:
    """Follow a new pump through a log, and the captures of an index. No state is read or written."""
    tracker = Tracker(load_model(config.model), config)
    history = History(rising=tracker.model.direction == "rising")
    waiting = deque(read_capture_index(captures) if captures else ())
    for entry in waiting:
        # Found now, a wrong path costs a moment; found hours into the log, it would cost the run.
        if not entry.file.is_file():
            raise InputError(
                f"the capture {entry.file} does not exist", "Correct or remove its row", captures
            )

    rejections = itertools.count()

    def offer(time_s: float, file: Path) -> None:
        try:
            capture = read_capture(file, channel=config.captures.channel, rate_hz=config.captures.rate_hz)
        except InputError as error:  # one file cut by a key-off must not cost the whole drive
            events = tracker.reject_capture(f"{error.cause}. {error.remedy}")
        else:
            events = tracker.add_capture(time_s, capture)
        history.note(events)
        result = history.captures[-1]
        if not result.accepted and next(rejections) < MOST_REASONS_SHOWN:
            log.warning("%s at %.10g s was rejected: %s.", file.name, time_s, result.reason)

    due_s = waiting[0].time_s if waiting else math.inf
    previous_s = -math.inf
    for sample in read_vehicle_log(drive_log, config, tracker.faults):
        time_s = sample[0]
        # Two samples must pass a capture's time, or one wrong timestamp would use up the index.
        while time_s > due_s and (previous_s > due_s or time_s - previous_s <= config.log.max_gap_s):
            entry = waiting.popleft()
            offer(entry.time_s, entry.file)
            due_s = waiting[0].time_s if waiting else math.inf
        previous_s = time_s
        if events := tracker.add_sample(sample):
            history.note(events)
    for entry in waiting:
        offer(entry.time_s, entry.file)
    history.note(tracker.finish())
    status = tracker.status()
    history.baseline_rad_s = status.baseline_rad_s
    return Replay(status, history)
