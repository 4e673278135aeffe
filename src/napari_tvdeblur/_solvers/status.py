"""What a pixel says about the scene: nothing, its value, or a lower bound."""

MISSING, MEASURED, SATURATED = 0, 1, 2
