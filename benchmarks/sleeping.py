"""A policy that makes a small run take as long as a large one, without the processor. For design.py."""

import random
import time
from pathlib import Path

import voltcab


class Sleeping(voltcab.Dispatch):
    """Sends the nearest car. Each run first sleeps for 6 to 10 seconds, and adds them to the file `log`."""

    log: str = ""

    def start(self, fleet):
        seconds = random.uniform(6, 10)
        time.sleep(seconds)
        with Path(self.log).open("a") as file:
            print(seconds, file=file)

    def choose(self, rider, fleet):
        return next(iter(fleet.nearest(rider.origin, 1)), None)
