"""What the page says under each figure, and in which section that stands."""

import math
import re

MOST_OF_A_KIND = 8

# By the figure's name. {0} is the parameter. A section's figures go in this order.
CAPTIONS = {
    "model": {
        r"inversion_(\w+)": "The result for {0}, beside the start.",
        r"depth_slices_(\w+)": "Level slices through {0}.",
        r"sections_(\w+)": "Vertical sections through {0}.",
        r"logs_?(\w*)": "Logs: the model down some vertical lines.",
        "well": "The model beside the well's log.",
        r"error_(\w+)": "How far {0} is from the true model, at each depth.",
        "statics": "Vertical travel times from the ground to the datum.",
        "image": "The migrated image.",
        "image_gathers": "Image gathers. In a right model their events are flat.",
    },
    "trust": {
        r"appraisal_(\w+)": "How uncertain {0} is, and the size of the smallest details that are seen.",
        r"checkerboard_(\w+)": "A pattern was added to {0} and inverted for. Trust {0} where it came back.",
        "illumination": "Where the waves went. Elsewhere, the model is not known.",
    },
    "fit": {
        "data_fit": "One shot: observed, and modelled before and after the inversion.",
        "seismograms": "Single traces of that shot.",
        "fit_by_shot": "Each shot's misfit, before and after. That of a held-out shot should fall too.",
        "wavelets": "Each shot's estimated wavelet. They should be short and alike.",
        "misfit": "The misfit at each iteration. Each stage fits other data, so it may begin higher.",
    },
    "inputs": {
        "geometry": "The stations, as they were read.",
        r"model_(\w+)": "The models of {0} before any inversion, with the stations.",
        r"gathers_\d+": "The records, with their picks. Suspect traces are orange.",
        "signal_and_noise": "The spectra of the signal and of the noise.",
        "dispersion": "The speed of surface waves at each frequency. The dots should follow the lowest bright ridge.",
        "tomography": "The start from first arrivals: its fit, and its rays.",
        "semblance": "The velocity analysis at some midpoints.",
        "analysis_gathers": "Image gathers before and after the velocity analysis.",
        "rounds": "Each round of the velocity analysis.",
        "search": "The misfit of each trial of the search.",
        "mesh": "The mesh that follows the ground.",
        "gathers": "Modelled records.",
        "wavelet": "The source's wavelet, and its spectrum.",
        "snapshots": "The waves of one shot, at four times.",
        "wavefields": "The waves of one shot, at single frequencies.",
        "frequency_panels": "The data of all shots, at single frequencies.",
        "spectra": "Amplitude spectra of some traces.",
        "schedule": "The frequencies of the stages.",
        "wavenumbers": "The wavenumbers that each stage resolves.",
    },
}


def _order(name: str) -> tuple[bool, int, str]:
    return not name.endswith("_vs"), len(name), name


def arranged(names: list[str]) -> list[tuple[str, str, str]]:
    """Each figure's name, section and caption, in the page's order. The user's own pictures are left out."""
    found = []
    for section, captions in CAPTIONS.items():
        for pattern, caption in captions.items():
            own = [match for name in sorted(names, key=_order) if (match := re.fullmatch(pattern, name))]
            every = math.ceil(len(own) / MOST_OF_A_KIND) or 1
            remark = f" One such figure in {every} is shown here." * (every > 1)
            found += [(match[0], section, caption.format(*match.groups()) + remark) for match in own[::every]]
    return found
