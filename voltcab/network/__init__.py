"""Where cars can drive, and how long it takes."""
