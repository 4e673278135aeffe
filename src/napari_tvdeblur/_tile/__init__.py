"""Restoring one tile, in stages that `stages.py` lists in order."""
