"""What a pixel says about the scene."""

MISSING = 0  # nothing
MEASURED = 1  # its value
SATURATED = 2  # a lower bound
