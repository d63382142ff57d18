"""Reliability growth: life over successive designs."""

from trainer.growth.designs import track_growth

__all__ = ["track_growth"]
