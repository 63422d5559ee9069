"""A scenario made concrete: the network, the requests, the stations and the prices of one run."""

from voltcab.world.building import World, build_world

__all__ = ["World", "build_world"]
