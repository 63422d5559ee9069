"""What to simulate: a validated description, read from TOML."""

from voltcab.scenario.document import Scenario

__all__ = ["Scenario"]
