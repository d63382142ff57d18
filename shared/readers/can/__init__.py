"""J1939 frames and the log files that hold them."""
