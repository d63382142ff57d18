"""What physics says of a test: the highest safe pressure, and the time that equals a duty."""
