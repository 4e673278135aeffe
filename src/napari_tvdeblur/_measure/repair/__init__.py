"""Finding and mending flaws: fills, hot pixels, scan lines and noise that was cut off."""
