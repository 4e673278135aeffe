"""Fitting the aberration of a microscope to the stack that it recorded."""
