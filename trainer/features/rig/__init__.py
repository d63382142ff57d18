"""A rig test's captures: listing them, and turning them into readings."""

from trainer.features.rig.captures import Rig, RigCapture
from trainer.features.rig.listing import list_captures

__all__ = ["Rig", "RigCapture", "list_captures"]
