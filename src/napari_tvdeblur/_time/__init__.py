"""Letting the frames of a movie help each other."""
