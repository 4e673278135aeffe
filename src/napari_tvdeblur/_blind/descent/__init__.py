"""Finding a kernel of any shape, by turns with the sharp image."""
