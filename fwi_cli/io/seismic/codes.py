"""SEG-Y's trace identification codes, in which every format says what a trace holds."""

UNSAID = (0, 1)  # unknown, and "seismic data"
PRESSURE = 11
GEOPHONES = {"z": 12, "y": 13, "x": 14}  # vertical, cross-line and in-line
BY_COMPONENT = GEOPHONES | {
    "p": PRESSURE,
    "strain": 16_000,
}  # the standard has none for fibres, and leaves this one free
COMPONENTS = {15: "z"} | {code: name for name, code in BY_COMPONENT.items()}
DEAD, DEPTH_DOMAIN, OTHER = 2, 25, -1
# These hold no record of the waves in the ground, and leave without a warning.
AUXILIARY = {
    **{DEAD: "dead", 3: "dummy", 4: "time break", 5: "uphole", 6: "sweep", 7: "timing", 8: "water break"},
    **{9: "near-field gun", 10: "far-field gun", 18: "vibrator mass", 19: "vibrator baseplate"},
    **{20: "vibrator force", 21: "vibrator reference"},
}
_OTHERS = {OTHER: "other", 16: "transverse", 17: "radial", DEPTH_DOMAIN: "depth domain"}
_OTHERS |= dict.fromkeys(range(22, 25), "pairs") | dict.fromkeys(range(26, 39), "potential field")
_OTHERS |= dict.fromkeys(range(39, 42), "rotation")


def described(code: int) -> str:
    name = (AUXILIARY | _OTHERS).get(code)
    return f"code {code}" + (f" ({name})" if name else "")
