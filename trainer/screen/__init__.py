"""Learning a screen from good captures, and writing it as TFLite."""
