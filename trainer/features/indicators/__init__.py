"""Comparing candidate wear indicators and wavelets (after Zarzycki, EngD thesis, sections 3.6 and 4.2)."""

from trainer.features.indicators.compare import Comparison, compare_indicators

__all__ = ["Comparison", "compare_indicators"]
