"""Judging a result without a reference, and telling of it."""
