"""Loading an experiment whose start is made from its waveforms.

Those must first be modelled, so it is loaded with a stand-in for the start. A run's model.h5 keeps the real one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from fwi_cli.compute.workers import Workers, single_threaded_blas
from fwi_cli.config.starts import Search, VelocityAnalysis
from fwi_cli.errors import concerning
from fwi_cli.io.results import read_start
from fwi_cli.workflow.loading.experiment import Experiment, MadeStart, read_experiment, with_start
from fwi_cli.workflow.plans.fingerprints import fingerprint
from fwi_cli.workflow.plans.plan import Plan
from fwi_cli.workflow.plans.planning import make_plan


def load_experiment(
    path: Path, settings: Sequence[str], workers: Workers, kept: Path | None = None, say: Callable[[str], object] = id
) -> Experiment:
    """The file `kept` gives the start, if that was made from the same data in the same way."""
    experiment = read_experiment(path, settings, workers)
    spec = experiment.config.model.initial.vp
    if not isinstance(spec, VelocityAnalysis | Search):
        return experiment
    from fwi_cli.workflow.starts import analysing, searching

    with concerning(path), single_threaded_blas():
        experiment.require_data()
        plan = make_plan(experiment, workers)
        with concerning("model.initial.vp"):
            if isinstance(spec, VelocityAnalysis):
                analysing.check(spec, experiment)
            own_plan = searching.search_plan(spec, plan) if isinstance(spec, Search) else plan
            origin = _origin(spec, own_plan)
            if kept and (vp := read_start(kept, origin)) is not None:
                return with_start(experiment, vp, MadeStart(origin), finished=True)
            say(f"Making the start by {spec.kind.replace('_', ' ')}")
            needs_records = isinstance(spec, VelocityAnalysis) or experiment.config.physics.domain != "frequency"
            if needs_records and not experiment.observed:
                plan.require_forward()
                experiment = replace(experiment, modelled=plan.model_data())
            if isinstance(spec, Search):
                vp, account = searching.run_search(spec, own_plan, experiment.modelled)
                return with_start(experiment, vp, MadeStart(origin, search=account))
            records = experiment.observed or experiment.modelled
            assert records
            vp, analysis = analysing.analyse(spec, experiment, records, workers)
            return with_start(experiment, vp, MadeStart(origin, analysis=analysis))


def _origin(spec: VelocityAnalysis | Search, plan: Plan) -> str:
    """A digest of all that the start depends on."""
    experiment, config = plan.experiment, plan.experiment.config
    if isinstance(spec, Search):
        first = plan.stages[0]
        own: list[object] = [
            first.frequencies,
            first.lowpass,
            first.misfit,
            first.damping,
            first.offset_power,
            config.numerics.coarsen,
        ]
        own.append({name: field for name, field in experiment.initial.items() if name != "vp"})
    else:
        own = [(experiment.path.parent / spec.picks).read_bytes().hex()] if spec.picks else []
    tables = [table and table.model_dump(exclude_defaults=True) for table in (spec, config.processing)]
    return fingerprint(plan.stamp("spectra").fingerprint, tables, own, experiment.processing.mutes)
