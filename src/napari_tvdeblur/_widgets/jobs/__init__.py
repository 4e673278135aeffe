"""Running requests off the GUI thread."""
