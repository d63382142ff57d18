"""The vehicle file, and the way from a vehicle's signals to the load on its pump."""
