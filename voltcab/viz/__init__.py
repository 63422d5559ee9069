"""Maps, charts and reports. They read results only."""
