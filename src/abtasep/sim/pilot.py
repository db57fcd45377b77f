"""The default length of a run, found by a short pilot run.

The default is a fixed amount of work (see `sim.engine`), so the simulated time that it buys depends on the rates and
on the state. The pilot has a fixed seed, and counts work and not seconds. So the defaults are the same for every seed
and on every machine. Changing any number here but the last two changes seeded runs that use them.

In a *stiff* model, one with very unequal rates, the work of a unit of time can rise a millionfold. If the pilot sees
that, it plans for the pace that it measured. If it does not, a run exceeds its `Budget`, and the plan is `shortened`.
"""

import math
from typing import NamedTuple

from abtasep._support.errors import LimitError
from abtasep._support.wording import worded
from abtasep.sim.engine import NO_PAUSES, STRETCH_WORK, Engine, Process, Progress
from abtasep.sim.random import stream
from abtasep.sim.run import NO_BUDGET, Budget, GivenTimes, Schedule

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

# The budget of a replica: five times the most that is planned, so that a rough plan does no harm.
_BUDGET = 5 * _MOST_DEFAULT_WORK
# A stretch of the pilot is given up if it is heading past that budget. It first gets this much work, and this much for
# each site, since a fast change that every site makes once is soon over.
_WORK_BEFORE_GIVING_UP = 1e8
_WORK_PER_SITE_BEFORE_GIVING_UP = 100
# The pace that the pilot measures is noisy. It is planned for only if the usual plan would take this many budgets.
_CLEAR_EXCESS = 2
# A shortened plan ends at least this many times sooner than the run that exceeded its budget. So few plans are tried.
_SHORTENING = 10
# Below this share of a stretch, a float64 clock does not show that any time has passed.
_CLOCK_RESOLUTION = 1e-15

# A run of more work is refused: even at 3e8 units a second, this much takes a year.
_MAX_WORK = 1e16
# Times that the user gave are checked against that only above this many sites × time, to spare short runs the cost.
_LEAST_CHECKED_SITE_TIME = 1e9


class _Pace(NamedTuple):
    """The work of a unit of simulated time: as `expected` when the pilot's last stretch began, and as `measured` in it.

    `has_given_up` says that some stretch took far more work than was expected.
    """

    expected: float = 0.0
    measured: float = 0.0
    has_given_up: bool = False

    @property
    def highest(self) -> float:
        return max(self.expected, self.measured)

    @property
    def settled(self) -> float:
        return self.highest if self.has_given_up else self.expected


def _pilot_stretch(engine: Engine, duration: float, size: int) -> tuple[float, bool]:
    """Run one stretch. Return the work that a unit of time took, and whether the stretch had to be given up."""
    least_work = max(_WORK_BEFORE_GIVING_UP, _WORK_PER_SITE_BEFORE_GIVING_UP * size)
    engine.begin(duration)
    before = Progress(0.0, 0.0)
    for _ in engine.advance(NO_PAUSES, None):
        now = engine.progress()
        latest_rate = (now.work - before.work) / max(now.time - before.time, _CLOCK_RESOLUTION * duration)
        work_at_the_end = now.work + latest_rate * (duration - now.time)
        if now.work > least_work and work_at_the_end > max(_BUDGET, least_work):
            return float(latest_rate), True
        before = now
    return float(before.work / duration), False


def _pilot(process: Process) -> _Pace:
    generator = stream(_PILOT_SEED, _PILOT_STREAM)
    state = process.start(generator)
    stretches = _PILOT_STRETCHES if process.size < _LARGE_SIZE else 1
    stretch_work = min(_MOST_PILOT_WORK, _PILOT_WORK_PER_SITE * process.size)
    pace = _Pace()
    for _ in range(stretches):
        engine = process.engine(state, generator)
        if process.activity(state) == 0:
            break
        expected = engine.work_rate()
        if pace.has_given_up:
            expected = max(expected, pace.measured)
        measured, is_given_up = _pilot_stretch(engine, stretch_work / expected, process.size)
        pace = _Pace(expected, measured, pace.has_given_up or is_given_up)
        state = engine.state()
    return pace


def settled_work_rate(process: Process) -> float:
    """Return the work of a unit of simulated time, as the pilot's last stretch begins; 0 if nothing happens at all.

    On a large system there is one stretch, so this is as a rule the rate in the first state.
    """
    return _pilot(process).settled


class Plan(NamedTuple):
    """How long the replicas run, and how much work each may do.

    `is_stiff` says that far faster events have changed its default times. Unless only the burn-in changed with them,
    checkpoints of the usual plan do not fit it, and it `is_saved_apart`.
    """

    schedule: Schedule
    budget: Budget = NO_BUDGET
    is_stiff: bool = False
    is_saved_apart: bool = False


def _default_burn_in(size: int, work_rate: float, effort: float) -> float:
    """The burn-in's share of the default work, as a time rounded to two digits."""
    if work_rate == 0:
        return _BURN_IN_AT_REST
    work = effort * min(max(_DEFAULT_WORK_PER_SITE * size, _LEAST_DEFAULT_WORK), _MOST_DEFAULT_WORK)
    burn_in = work / work_rate / (_TIME_OVER_BURN_IN + 1)
    return float(f"{burn_in:.2g}")


def _plan_with(given: GivenTimes, usual_burn_in: float, most_work: float) -> Plan:
    """The plan with the `given` times, and defaults in proportion to `usual_burn_in` for the others."""
    measured_time = _TIME_OVER_BURN_IN * usual_burn_in if given.time is None else given.time
    default_burn_in = max(usual_burn_in, measured_time / _TIME_OVER_BURN_IN)
    schedule = Schedule(measured_time, default_burn_in if given.burn_in is None else given.burn_in)
    # A burn-in that is a share of the user's own time is as long as the user wants it.
    follows_given_time = given.time is not None and usual_burn_in <= given.time / _TIME_OVER_BURN_IN
    covers_burn_in = given.burn_in is None and not follows_given_time
    return Plan(schedule, Budget(most_work, covers_time=given.time is None, covers_burn_in=covers_burn_in))


def _covered_time(plan: Plan) -> float:
    """The simulated time whose work counts against the budget."""
    time = plan.schedule.time if plan.budget.covers_time else 0.0
    burn_in = plan.schedule.burn_in if plan.budget.covers_burn_in else 0.0
    return time + burn_in


def _refuse_if_endless(schedule: Schedule, work_rate: float) -> None:
    if work_rate * schedule.total > _MAX_WORK:
        total = worded(python="`time` + `burn_in`", command="time + burn-in")
        raise LimitError(f"this run would take over a year: keep {total} below {_MAX_WORK / work_rate:.2g}")


def choose_plan(process: Process, given: GivenTimes, effort: float = 1) -> Plan:
    """Return a plan with the times that are `given`, and defaults for those that are None.

    The defaults take up to about `effort` seconds for each replica, of which a fifth is burn-in. If a longer time is
    given, the default burn-in grows with it.

    Raises
    ------
    LimitError
        If the run would take over a year.
    """
    if given.time is not None and given.burn_in is not None:
        schedule = Schedule(given.time, given.burn_in)
        if schedule.total * process.size > _LEAST_CHECKED_SITE_TIME:
            # No pilot is needed for so rough a check: each event is at least a unit of work.
            first_state = process.start(stream(_PILOT_SEED, _PILOT_STREAM))
            _refuse_if_endless(schedule, process.activity(first_state))
        return Plan(schedule)

    pace = _pilot(process)
    most_work = effort * _BUDGET
    work_rate = pace.expected
    plan = _plan_with(given, _default_burn_in(process.size, work_rate, effort), most_work)
    if pace.has_given_up or pace.measured * _covered_time(plan) > _CLEAR_EXCESS * most_work:
        work_rate = pace.highest
        plan = _plan_with(given, _default_burn_in(process.size, work_rate, effort), most_work)
        plan = plan._replace(is_stiff=True, is_saved_apart=given.time is None)
    _refuse_if_endless(plan.schedule, work_rate)
    return plan


def shortened(plan: Plan, given: GivenTimes, reached: float, effort: float) -> Plan:
    """Return the plan to try next, after a run of `plan` has exceeded its budget at the simulated time `reached`."""
    if not plan.budget.covers_burn_in:
        reached -= plan.schedule.burn_in
    share = max(reached / _covered_time(plan), _CLOCK_RESOLUTION)
    # A power of 10, so that it hardly matters after which call of the kernel the excess was noticed.
    factor = 10.0 ** math.floor(math.log10(share / _SHORTENING))
    usual_burn_in = plan.schedule.time / _TIME_OVER_BURN_IN if given.time is None else plan.schedule.burn_in
    shorter = _plan_with(given, float(f"{factor * usual_burn_in:.2g}"), effort * _MOST_DEFAULT_WORK)
    return shorter._replace(is_stiff=True, is_saved_apart=True)
