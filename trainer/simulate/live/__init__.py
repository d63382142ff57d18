"""A truck and a sensor board played live, on pseudo-terminals."""

from trainer.simulate.live.bench import Bench, play

__all__ = ["Bench", "play"]
