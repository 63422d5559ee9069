"""The city's clock, and the progress of a long task."""
