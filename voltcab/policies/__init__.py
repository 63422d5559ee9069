"""The behaviours that agents are given. A policy decides; the agents act."""
