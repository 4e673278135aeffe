"""Settling once, on samples, how every tile is restored."""
