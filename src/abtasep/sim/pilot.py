"""The default length of a run, found by a short pilot run.

The default is a fixed amount of work (see `sim.engine`), so the simulated time that it buys depends on the rates and
on the state. The pilot has a fixed seed, and counts work and not seconds. So the defaults are the same for every seed
and on every machine. Changing any number here but the last two changes seeded runs that use them.
"""

from abtasep._support.errors import LimitError
from abtasep._support.types import NumberLike
from abtasep._support.wording import worded
from abtasep.sim.engine import NO_PAUSES, STRETCH_WORK, Process
from abtasep.sim.random import stream
from abtasep.sim.run import Schedule, read_times

_PILOT_SEED = 0
_PILOT_STREAM = 3

# The pilot runs a few stretches, each with a fresh engine, so that the choice of kernel settles as the state does.
# More would follow a slow transient further, and delay every run. On a large system they would hardly move the state,
# so there it runs one.
_PILOT_STRETCHES = 4
_LARGE_SIZE = 100_000
_PILOT_WORK_PER_SITE = 4_000
_MOST_PILOT_WORK = STRETCH_WORK / 2

# The default work of a replica. The most is about a second, and a small system, which settles sooner, gets less.
_DEFAULT_WORK_PER_SITE = 4e5
_LEAST_DEFAULT_WORK = 4e7
_MOST_DEFAULT_WORK = 4e8
# By default the measured time is this many times the burn-in.
_TIME_OVER_BURN_IN = 4
# If nothing can happen any time will do. This makes the measured time 1.
_BURN_IN_AT_REST = 1 / _TIME_OVER_BURN_IN

# A run of more work is refused: even at 3e8 units a second, this much takes a year.
_MAX_WORK = 1e16
# Times that the user gave are checked against that only above this many sites × time, to spare short runs the cost.
_LEAST_CHECKED_SITE_TIME = 1e9


def settled_work_rate(process: Process) -> float:
    """Return the work of a unit of simulated time, as the pilot's last stretch begins; 0 if nothing happens at all.

    On a large system there is one stretch, so this is the rate in the first state.
    """
    generator = stream(_PILOT_SEED, _PILOT_STREAM)
    state = process.start(generator)
    stretches = _PILOT_STRETCHES if process.size < _LARGE_SIZE else 1
    stretch_work = min(_MOST_PILOT_WORK, _PILOT_WORK_PER_SITE * process.size)
    work_rate = 0.0
    for _ in range(stretches):
        engine = process.engine(state, generator)
        if process.activity(state) == 0:
            break
        work_rate = engine.work_rate()
        engine.begin(stretch_work / work_rate)
        for _ in engine.advance(NO_PAUSES, None):
            pass
        state = engine.state()
    return work_rate


def _default_burn_in(size: int, work_rate: float, effort: float) -> float:
    """The burn-in's share of the default work, as a time rounded to two digits."""
    if work_rate == 0:
        return _BURN_IN_AT_REST
    work = effort * min(max(_DEFAULT_WORK_PER_SITE * size, _LEAST_DEFAULT_WORK), _MOST_DEFAULT_WORK)
    burn_in = work / work_rate / (_TIME_OVER_BURN_IN + 1)
    return float(f"{burn_in:.2g}")


def _refuse_if_endless(schedule: Schedule, work_rate: float) -> None:
    if work_rate * schedule.total > _MAX_WORK:
        total = worded(python="`time` + `burn_in`", command="time + burn-in")
        raise LimitError(f"this run would take over a year: keep {total} below {_MAX_WORK / work_rate:.2g}")


def choose_schedule(
    process: Process, time: NumberLike | None, burn_in: NumberLike | None, effort: float = 1
) -> Schedule:
    """Return a schedule with the times that are given, and defaults for those that are None.

    The defaults take up to about `effort` seconds for each replica, of which a fifth is burn-in. If a longer time is
    given, the default burn-in grows with it.

    Raises
    ------
    InputError
        If a time is not a positive number. The burn-in may be 0.
    LimitError
        If the run would take over a year.
    """
    given = read_times(time, burn_in)
    if given.time is not None and given.burn_in is not None:
        schedule = Schedule(given.time, given.burn_in)
        if schedule.total * process.size > _LEAST_CHECKED_SITE_TIME:
            # No pilot is needed for so rough a check: each event is at least a unit of work.
            first_state = process.start(stream(_PILOT_SEED, _PILOT_STREAM))
            _refuse_if_endless(schedule, process.activity(first_state))
        return schedule

    work_rate = settled_work_rate(process)
    usual_burn_in = _default_burn_in(process.size, work_rate, effort)
    measured_time = _TIME_OVER_BURN_IN * usual_burn_in if given.time is None else given.time
    default_burn_in = max(usual_burn_in, measured_time / _TIME_OVER_BURN_IN)
    schedule = Schedule(measured_time, default_burn_in if given.burn_in is None else given.burn_in)
    _refuse_if_endless(schedule, work_rate)
    return schedule
