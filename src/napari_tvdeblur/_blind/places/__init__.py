"""Judging a photo's blur place by place."""
