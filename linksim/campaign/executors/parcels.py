"""A work unit on its way to a worker, which need not share a disk with this process."""

from typing import NamedTuple

from linksim.campaign.work_units import WorkUnit, run_unit
from linksim.errors import InputError
from linksim.results.batch import Batch
from linksim.user_code.by_value import pickled_by_value, unpickled


class Parcel(NamedTuple):
    """A pickled unit, with its first pair of point and drop."""

    unit: bytes
    first_pair: tuple[int, int]


def parcel_of(unit: WorkUnit) -> WorkUnit | Parcel:
    """What to send. A unit with the user's code is pickled here, as the executors would send that code by name."""
    if not (unit.job.functions or any(files.objects for _, files in unit.points.values())):
        return unit
    try:
        return Parcel(pickled_by_value(unit), unit.pairs[0])
    except Exception as error:
        # An object's own way of pickling may raise anything.
        raise InputError(
            f"your code cannot be sent to workers, as it cannot be pickled ({error}); run it with workers=1"
        ) from error


def run_parcel(parcel: WorkUnit | Parcel) -> Batch:
    """Run a unit in a worker. An executor that cannot unpickle a task would take that for the worker's death."""
    if isinstance(parcel, WorkUnit):
        return run_unit(parcel)
    try:
        unit = unpickled(parcel.unit, stream=parcel.first_pair)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"a worker cannot load your code ({error}). Installed packages, and modules that hold what cannot be "
            "pickled, do not travel; install them on every worker"
        ) from None
    return run_unit(unit)
