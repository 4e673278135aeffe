"""Measuring the noise: its strength, its spectrum, and how it rises with the light."""
