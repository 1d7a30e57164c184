"""Seismic files written byte by byte from the standards, with no library."""

import struct

import numpy as np

CODES = {"ibm": 1, "i4": 2, "i2": 3, "f4": 5, "f8": 6, "i3": 7, "i1": 8, "i8": 9, "u4": 10, "u2": 11, "u1": 16}
WORDS = {
    **{"record": (8, "i"), "code": (28, "h"), "gelev": (40, "i"), "selev": (44, "i"), "sdepth": (48, "i")},
    **{"scalel": (68, "h"), "scalco": (70, "h"), "sx": (72, "i"), "sy": (76, "i"), "gx": (80, "i"), "gy": (84, "i")},
    **{"counit": (88, "h"), "delay": (108, "h"), "ns": (114, "H"), "dt": (116, "H"), "scalt": (214, "h")},
    **{
        "nvs": (30, "h"),
        "gdel": (52, "i"),
        "sdel": (56, "i"),
        "tstat": (102, "h"),
        "mute": (112, "h"),
        "igc": (120, "h"),
    },
    **{"corr": (124, "h"), "slen": (130, "h"), "trwf": (168, "h"), "cdpx": (180, "i"), "cdpy": (184, "i")},
    **{"iline": (188, "i"), "xline": (192, "i"), "unit": (202, "h")},
}
EXTENDED = {"gelev": 32, "rdepth": 40, "selev": 48, "sdepth": 56, "sx": 96, "sy": 104, "gx": 112, "gy": 120}


def patched(content, place, replacement):
    return content[:place] + replacement + content[place + len(replacement) :]


def samples_as(values, kind, order):
    """Whole numbers below 2²⁴ are exact as IBM floats."""
    if kind == "ibm":
        words = []
        for value in values.astype(int).tolist():
            digits = len(f"{abs(value):x}")
            words.append(value and (value < 0) << 31 | (64 + digits) << 24 | abs(value) << 4 * (6 - digits))
        return struct.pack(f"{order}{len(words)}I", *words)
    if kind == "i3":
        return b"".join(int(value).to_bytes(3, "big" if order == ">" else "little", signed=True) for value in values)
    return values.astype(order + kind).tobytes()


def su(traces, order="<", kind="f4", extra_headers=0, extended=None, **words):
    """Each of `words` is one number, or one a trace."""
    parts, words = [], {"dt": 2000} | words
    for index, values in enumerate(traces):
        header = bytearray(240 * (1 + extra_headers))
        for name, given in ({"ns": len(values)} | words).items():
            struct.pack_into(
                order + WORDS[name][1], header, WORDS[name][0], int(np.broadcast_to(given, len(traces))[index])
            )
        for name, given in (extended or {}).items():
            struct.pack_into(order + "d", header, 240 + EXTENDED[name], np.broadcast_to(given, len(traces))[index])
            header[472:480] = b"SEG00001"
        parts += [header, samples_as(np.asarray(values), kind, order)]
    return b"".join(parts)


def segy(traces, order=">", kind="f4", texts=0, counted=True, revision=1, feet=False, claims=None, **words):
    head = bytearray("C 1 made for a test".ljust(3200).encode("cp037") + bytes(400))
    struct.pack_into(
        order + "H2xH2xH", head, 3216, np.ravel(words.get("dt", 2000))[0], len(traces[0]), CODES[claims or kind]
    )
    struct.pack_into(order + "h", head, 3254, 2 if feet else 1)
    struct.pack_into(order + "BB2xhI", head, 3500, revision, 0, texts if counted else -1, words.get("extra_headers", 0))
    stanzas = ["((Anyone: notes))"] * (texts - 1) + ["((SEG: EndText))"] * (texts > 0)
    return bytes(head) + "".join(each.ljust(3200) for each in stanzas).encode() + su(traces, order, kind, **words)


def seg2(traces, order="<", units="METERS", date="01/Jan/2020", code=4, **keys):
    def strings(pairs):
        lines = [f"{key} {value}\0".encode() for key, value in pairs.items()]
        packed = b"".join(struct.pack(order + "H", len(line) + 2) + line for line in lines) + bytes(2)
        return packed + bytes(-len(packed) % 4)

    notes, blocks = strings({"ACQUISITION_DATE": date, "ACQUISITION_TIME": "01:02:03", "UNITS": units}), []
    for index, values in enumerate(traces):
        text = strings(
            {"SAMPLE_INTERVAL": 0.002} | {key: np.broadcast_to(each, len(traces))[index] for key, each in keys.items()}
        )
        stored = values.astype(order + {1: "i2", 2: "i4", 3: "i2", 4: "f4", 5: "f8"}[code]).tobytes()
        count = len(values) * 4 // 5 if code == 3 else len(values)  # the values are then the words as they are stored
        blocks.append(struct.pack(order + "HHIIB19x", 0x4422, 32 + len(text), len(stored), count, code) + text + stored)
    starts = 32 + 4 * len(traces) + len(notes) + np.cumsum([0, *map(len, blocks[:-1])])
    head = struct.pack(order + "HHHH6B18x", 0x3A55, 1, 4 * len(traces), len(traces), 1, 0, 0, 1, 10, 0)
    return head + struct.pack(f"{order}{len(traces)}I", *starts) + notes + b"".join(blocks)
