"""A sensor board on a serial port."""
