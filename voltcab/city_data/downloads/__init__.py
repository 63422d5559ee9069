"""Fetching streets, zones and trips into the cache."""
