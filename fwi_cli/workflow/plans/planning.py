"""Which plan an experiment gets, and which workers."""

from fwi_cli.compute.workers import Workers
from fwi_cli.errors import InputError, concerning
from fwi_cli.workflow.loading.experiment import Experiment
from fwi_cli.workflow.plans.frequency_plan import FrequencyPlan
from fwi_cli.workflow.plans.hybrid_plan import HybridPlan
from fwi_cli.workflow.plans.plan import Plan
from fwi_cli.workflow.plans.time_plan import TimePlan

_PLANS: dict[str, type[Plan]] = {"frequency": FrequencyPlan, "time": TimePlan, "hybrid": HybridPlan}


def make_workers(count: int | None, scheduler: str | None) -> Workers:
    if scheduler is None:
        return Workers(count)
    if not scheduler.strip():
        raise InputError("--scheduler: the address is empty\n  Write it as tcp://HOST:PORT.")
    try:
        from fwi_cli.compute.cluster import Cluster
    except ImportError:
        raise InputError('--scheduler: it needs Dask\n  In a clone, run: pip install ".[cluster]"') from None
    return Cluster(scheduler, count)


def make_plan(experiment: Experiment, workers: Workers | int | None = None) -> Plan:
    with concerning(experiment.path):
        return _PLANS[experiment.config.physics.domain](
            experiment, workers if isinstance(workers, Workers) else Workers(workers)
        )
