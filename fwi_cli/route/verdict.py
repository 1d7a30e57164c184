"""Whether a start or a result skips cycles, and where, from the data alone."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Model
from fwi_cli.errors import InputError, warn
from fwi_cli.planning.plan import Plan
from fwi_cli.route.probe import Fit, Probe

WORRYING_SHARE = 0.2  # of the traces, that a start has over half a period off
UNEXPLAINED = 0.02  # of the traces' energy: what a sound result leaves at most, noise aside
LENIENCE = 5.0  # times as much, where there is a likelier cause
LOCALLY = 3.0  # times as much, in any one stretch of the line
UNEXPLAINED_IN_PHASE = 0.25  # the same, where amplitudes were not fitted: a twelfth of a period
STRETCHES = 12
FEWEST_TRACES = 20  # by which a stretch is judged


def warn_of_skipping_start(fit: Fit) -> None:
    # Phases wrap, so a skipped trace's is as good as random: half of those are over a quarter period off.
    if (share := min(2 * float(np.sum(fit.correlations < 0)) / max(fit.geometry.traces, 1), 1)) > WORRYING_SHARE:
        warn(
            f"the start looks cycle-skipped: at the first stage about {share:.0%} of the traces are over half a "
            "period off, so the result may be wrong; list no stages, and the program finds its own, or begin at a "
            "lower frequency"
        )


def judged(probe: Probe, plan: Plan, final: Model) -> dict[str, Any]:
    """The `verdict` on the first stage's data, at the last one's offsets."""
    first, last = plan.stages[0], plan.stages[-1]
    try:
        fit = probe.fit(plan.domain, stage := replace(first, fit=replace(first.fit, offsets=last.fit.offsets)), final)
    except InputError:  # they are all too near for the first stage's mesh
        fit = probe.fit(plan.domain, stage := first, final)
    if probe.by_phase:
        return verdict(fit, UNEXPLAINED_IN_PHASE)
    if not (found := verdict(fit))["skips_cycles"]:
        return found
    # A lone frequency undoes some of the earlier fit.
    forgets = len(plan.stages) > 1 and len(last.band.frequencies) == 1
    lenient = forgets or probe.fit(plan.domain, stage, plan.domain.simulation.start).in_phase
    return verdict(fit, UNEXPLAINED * LENIENCE) if lenient else found


def verdict(fit: Fit, allowed: float = UNEXPLAINED) -> dict[str, Any]:
    """Its part of the summary.

    A model that skips cycles is soon bent to fit every trace's phase. What gives it away is the energy that is left.
    """
    geometry, share = fit.geometry, fit.unexplained_share()
    if not geometry.traces:
        text = "No trace stands above the noise at the lowest frequencies, so nothing shows that the result is right"
        return {"skips_cycles": True, "unexplained": 1.0, "x": [], "text": text}
    midpoints = (geometry.sources[geometry.shot_of_trace, -1] + geometry.receivers[:, -1]) / 2
    counts, edges = np.histogram(midpoints, STRETCHES)
    shares = np.histogram(midpoints, edges, weights=fit.unexplained)[0] / np.maximum(counts, FEWEST_TRACES)
    account = f"{share:.1%} of the first stage's data is neither modelled nor noise"
    if share <= allowed and shares.max() <= LOCALLY * allowed:
        return {"skips_cycles": False, "unexplained": share, "x": [], "text": f"No sign of skipped cycles: {account}"}
    stretches = _runs(shares >= 0.6 * shares.max(), edges)
    places = ", ".join(f"{first:.0f} to {last:.0f}" for first, last in stretches)
    text = (
        f"The result probably skips cycles, most of all around x = {places} m: {account}. "
        "Too few iterations, or physics that does not suit the data, look the same"
    )
    return {"skips_cycles": True, "unexplained": share, "x": stretches, "text": text}


def _runs(chosen: NDArray[np.bool_], edges: NDArray[np.float64]) -> list[list[float]]:
    return edges[np.flatnonzero(np.diff(np.pad(chosen, 1)))].reshape(-1, 2).tolist()
