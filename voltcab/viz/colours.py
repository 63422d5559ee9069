"""The colours that charts and maps share."""

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, YELLOW = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#56b4e9",
    "#cc79a7",
    "#f0e442",
)
INK, GREY, GRID = "#1c2430", "#b9bfc7", "#e8ebee"
STATE_COLOURS = {
    "with_rider": BLUE,
    "to_pickup": SKY,
    "repositioning": PURPLE,
    "to_station": ORANGE,
    "queueing": VERMILION,
    "charging": GREEN,
    "idle": "#9aa1ab",
    "stranded": "#000000",
    "off_shift": "#dfe3e8",
}
GREENS = ("#f7fcf5", "#e5f5e0", "#c7e9c0", "#a1d99b", "#74c476", "#41ab5d", "#238b45", "#006d2c", "#00441b")
