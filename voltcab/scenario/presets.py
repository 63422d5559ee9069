"""The kinds of car that a scenario can name."""

from typing import Literal, NamedTuple

KM_PER_MILE = 1.609344

Preset = Literal["nissan-leaf", "tesla-model-3", "mustang-mach-e", "hyundai-ioniq-5"]


class Car(NamedTuple):
    battery_kwh: float  # usable
    wh_per_mile: float
    curve: dict[int, float]  # kW by percent charged


# Battery and use are from appendix G.1 of Varma, Castro and Maguluri; curves from Chargeprice's Open EV Data (MIT).
PRESETS = {
    "nissan-leaf": Car(35.1, 270, {0: 41, 62: 45, 65: 36, 100: 15}),
    "tesla-model-3": Car(51.25, 230, {0: 130, 52: 149, 60: 110, 100: 12}),
    "mustang-mach-e": Car(64.8, 250, {0: 113, 30: 99, 60: 77, 85: 36, 100: 13}),
    "hyundai-ioniq-5": Car(
        75.6,
        260,
        {
            0: 200,
            10: 210,
            22: 232,
            23: 185,
            37: 185,
            38: 175,
            47: 175,
            48: 155,
            55: 155,
            56: 130,
            70: 130,
            80: 100,
            100: 11,
        },
    ),
}
