"""The linear operators of an objective: the blur, finite differences, and the grid on which both are products."""
