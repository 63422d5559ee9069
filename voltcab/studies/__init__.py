"""Questions that take many runs, or a model fed from a scenario."""
