"""A day at -7 degrees Celsius, and what a car uses on it, worked by hand."""

import numpy as np

COLD_KW = (1.3 * 49 + 63.4 * 7 + 1748.1) / 1000
COLD = {"fleet__energy": "speed", "weather__temperature_c": -7}
AT_60_KMH = np.interp(60 / 1.609344, [32.5, 37.5], [0.953, 0.996])
