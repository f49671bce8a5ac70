"""The rules of the race: the target, the time to reach it, and which runs may be skipped."""

import math
from dataclasses import dataclass
from itertools import accumulate
from statistics import median, median_low
from typing import Any

Run = dict[str, Any]
"""One fit. A peer's has `seconds` and `errors`, one an iteration; errors not computed are None."""
RunsByPeer = dict[str, list[Run]]

TARGET_MARGIN = 1.002
FLOOR_MARGIN = 1.0002
PEER_ITERATIONS = 100
PEER_SEEDS = (0, 1, 2)
OUR_SEEDS = (0, 1, 2, 3, 4)
FAR_SLOWER, FAR_LESS_ACCURATE = 2.0, 1.01
MINOR_ENTRIES = 10**6
CLOSE_IN_TIME, AHEAD = 1.5, 0.999
UNCUT_SECONDS, SEED_SECONDS = 2.0, 10.0
AT_FLOOR, CUT_SHORT = "noise floor", "cut short"


@dataclass(frozen=True)
class Limits:
    """A run ends once it is found at `error` or lower, or is past `seconds` without being below
    the `pace`, which is an error for each iteration."""

    error: float = 0.0
    seconds: float = math.inf
    pace: tuple[float, ...] = (0.0,)

    def ending(self, iteration: int, seconds: float, error: float) -> str:
        """Why the run ends here, or "" if it goes on."""
        if error <= self.error:
            return AT_FLOOR
        behind = error >= self.pace[min(iteration, len(self.pace)) - 1]
        return CUT_SHORT if behind and seconds > self.seconds else ""


def lowest_error(run: Run) -> float:
    return min(error for error in run["errors"] if error is not None)


def median_error(runs: list[Run]) -> float:
    # Of two seeds, median_low credits the peer with the better.
    return median_low(map(lowest_error, runs))


def target_error(peers: RunsByPeer) -> float:
    return TARGET_MARGIN * min(map(median_error, peers.values()))


def first_index_at(run: Run, level: float) -> int | None:
    errors = enumerate(run["errors"])
    return next((i for i, error in errors if error is not None and error <= level), None)


def time_to(run: Run, level: float) -> float:
    index = first_index_at(run, level)
    return math.inf if index is None else run["seconds"][index]


def median_time(runs: list[Run], level: float) -> float:
    return median_low(time_to(run, level) for run in runs)


def fastest_peer(peers: RunsByPeer, level: float) -> str:
    return min(peers, key=lambda name: median_time(peers[name], level))


def our_time(runs: list[Run], target: float) -> float:
    """The median of whole calls, counting a miss as infinite."""
    return median(run["total"] if run["error"] <= target else math.inf for run in runs)


def is_outclassed(runs: list[Run], finished: RunsByPeer) -> bool:
    """Whether a peer's remaining seeds may be skipped.

    One run must be far less accurate than some rival, and far slower to its own best error. Two
    runs need only both be less accurate and later to the rival's target, since the third cannot
    then carry the median past that rival.
    """
    slower, worse = (FAR_SLOWER, FAR_LESS_ACCURATE) if len(runs) == 1 else (1, 1)

    def loses_to(run: Run, rival: list[Run]) -> bool:
        level = TARGET_MARGIN * median_error(rival)
        if len(runs) == 1:
            level = max(level, lowest_error(run))
        less_accurate = lowest_error(run) > worse * median_error(rival)
        return less_accurate and _earliest_possible(run, level) > slower * median_time(rival, level)

    return any(all(loses_to(run, rival) for run in runs) for rival in finished.values())


def last_index_known_above(run: Run, index: int) -> int:
    """The last iteration before `index` whose error was computed, or -1."""
    return max((i for i in range(index) if run["errors"][i] is not None), default=-1)


def _earliest_possible(run: Run, level: float) -> float:
    index = first_index_at(run, level)
    return math.inf if index is None else run["seconds"][last_index_known_above(run, index) + 1]


def time_limit(finished: RunsByPeer, floor: float) -> float:
    """Once a peer is at the noise floor the target is settled, and only a faster peer matters."""
    if not finished or min(map(median_error, finished.values())) > floor:
        return math.inf
    target = target_error(finished)
    return 1.1 * median_time(finished[fastest_peer(finished, target)], target)


def most_accurate(peers: RunsByPeer) -> str:
    return min(peers, key=lambda name: median_error(peers[name]))


def limits_beside(rivals: RunsByPeer, floor: float) -> Limits:
    """A run that is too late to be the fastest goes on only while it may yet lower the target."""
    if not rivals or math.isinf(target := target_error(rivals)):
        return Limits(floor)
    if math.isfinite(seconds := time_limit(rivals, floor)):
        return Limits(floor, seconds)
    runs = rivals[most_accurate(rivals)]
    leader = next(run for run in runs if lowest_error(run) == median_error(runs))
    known = (math.inf if error is None else AHEAD * error for error in leader["errors"])
    seconds = CLOSE_IN_TIME * median_time(rivals[fastest_peer(rivals, target)], target)
    return Limits(floor, max(UNCUT_SECONDS, seconds), tuple(accumulate(known, min)))


def next_to_repeat(peers: RunsByPeer, exhaustive: bool) -> str | None:
    """The peer that gets another seed: one that sets the target, or is close to the best time."""
    unfinished = [name for name, runs in peers.items() if len(runs) < len(PEER_SEEDS)]
    if exhaustive:
        return next(iter(unfinished), None)
    target = target_error(peers)
    leaders = [most_accurate(peers), fastest_peer(peers, target)]
    close = CLOSE_IN_TIME * median_time(peers[leaders[1]], target)
    # The leaders go first: one lucky seed can set a target that makes all look close.
    for name in (name for name in [*leaders, *peers] if name in unfinished):
        runs = peers[name]
        matters = name == leaders[1]
        if runs[0]["start"] == "random":  # Another start would only be timed again.
            matters |= name == leaders[0] or any(_is_done(run, target, close) for run in runs)
        cheap = sum(run["seconds"][-1] for run in runs) < SEED_SECONDS
        if matters and cheap and not is_outclassed(runs, peers):
            return name
    return None


def _is_done(run: Run, target: float, seconds: float) -> bool:
    """A peer that settles soon in a poor minimum may be the fastest from another start."""
    settled = 0 if run["ending"] == CUT_SHORT else TARGET_MARGIN * lowest_error(run)
    return time_to(run, max(target, settled)) <= seconds
