"""Finding the setting at which an encoder meets a target."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from subband.design._errors import SubbandError

Result = TypeVar("Result")

_MAX_ATTEMPTS = 40
_USED_SHARE = 0.98
_PSNR_SLACK_DB = 0.1


@dataclass(frozen=True)
class Goal:
    """A figure may not pass `limit`, and should come within `slack` of it.

    The figure grows with the setting: it is log2 of the size, or minus the PSNR.
    """

    limit: float
    slack: float


@dataclass(frozen=True)
class Attempt(Generic[Result]):
    setting: float
    figure: float
    result: Result


def size_goal(size: int) -> Goal:
    """For the figure log2(bytes)."""
    return Goal(math.log2(max(size, 1)), -math.log2(_USED_SHARE))


def psnr_goal(psnr_db: float) -> Goal:
    """For the figure -psnr_db. The margin covers another CPU's rounding."""
    return Goal(-psnr_db - 1e-4, _PSNR_SLACK_DB - 2e-4)


def too_small(size: int, smallest: int) -> SubbandError:
    return SubbandError(
        f"No stream of this input fits in {size} bytes; the smallest takes {smallest} bytes."
    )


def search(
    attempt: Callable[[float], tuple[float, Result]],
    goal: Goal,
    start: float,
    slope: float,
    bounds: tuple[float, float],
) -> Attempt[Result]:
    """The attempt that comes closest to the goal's limit without passing it.

    `attempt` returns the figure and the result for a setting, and `slope` is a first guess of how
    fast the figure grows. If every setting passes the limit, this is the attempt at the lower
    bound, so check its figure. The figure may be rough, flat in places, or minus infinity.
    """
    aim = goal.limit - goal.slack / 2
    setting = min(max(start, bounds[0]), bounds[1])
    best: Attempt[Result] | None = None
    under = over = last = None
    for number in range(_MAX_ATTEMPTS):
        figure, result = attempt(setting)
        if figure <= goal.limit:
            if best is None or figure > best.figure:
                best = Attempt(setting, figure, result)
            if figure >= goal.limit - goal.slack or setting >= bounds[1]:
                break
            under = setting
        elif setting <= bounds[0]:
            return best or Attempt(setting, figure, result)
        else:
            over = setting
        del result
        if last and setting != last[0]:
            measured = (figure - last[1]) / (setting - last[0])
            slope = max(measured, slope / 4) if math.isfinite(measured) else slope
        last = setting, figure
        setting += min(max((aim - figure) / slope, -2.0 * 2**number), 2.0 * 2**number)
        if under is not None and over is not None:
            if abs(over - under) < 1e-6:
                break
            if not under < setting < over or (number > 3 and number % 2):
                setting = (under + over) / 2
        setting = min(max(setting, bounds[0]), bounds[1])
    return best or Attempt(bounds[0], *attempt(bounds[0]))
