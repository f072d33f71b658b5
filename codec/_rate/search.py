"""The search for the precision at which an encoder meets a size or a PSNR.

The precision is any setting that buys quality with bits, such as minus log2 of a step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

Result = TypeVar("Result")

_MAX_ATTEMPTS = 40
USED_SHARE = 0.98
_PSNR_SLACK_DB = 0.1
# Covers another CPU's rounding.
_PSNR_MARGIN_DB = 1e-4
_LEAST_SLOPE = 0.05


@dataclass(frozen=True)
class Goal:
    """A score may not pass `limit`, and should come within `slack` of it."""

    kind: Literal["size", "psnr"]
    limit: float
    slack: float

    @property
    def sign(self) -> int:
        """Whether the score rises or falls with the precision."""
        return 1 if self.kind == "size" else -1

    def score(self, measured: float) -> float:
        """log2 of a size in bytes, or minus a PSNR in dB. Each is about linear in precision."""
        return math.log2(measured) if self.kind == "size" else -measured


class Guess(NamedTuple):
    """Where to start, and by how much the score changes there with a unit of precision."""

    precision: float
    slope: float


@dataclass(frozen=True)
class Attempt(Generic[Result]):
    precision: float
    score: float
    result: Result


def size_goal(size: int, reserve: int = 0) -> Goal:
    """At most `size` bytes, of which `reserve` are kept free for the caller."""
    whole, limit = math.log2(max(size, 1)), math.log2(max(size - reserve, 1))
    return Goal("size", limit, -math.log2(USED_SHARE) - whole + limit)


def psnr_goal(psnr_db: float, slack_db: float = _PSNR_SLACK_DB) -> Goal:
    return Goal("psnr", -psnr_db - _PSNR_MARGIN_DB, slack_db - 2 * _PSNR_MARGIN_DB)


def first_guess(model: Callable[[float], float], goal: Goal, bounds: tuple[float, float]) -> Guess:
    """Bisect a cheap `model` of the size or the PSNR at each precision."""
    precision, width = sum(bounds) / 2, (bounds[1] - bounds[0]) / 2
    while (width := width / 2) > 0.002:
        is_under = goal.score(model(precision)) < goal.limit - goal.slack / 2
        precision += goal.sign * (width if is_under else -width)
    change = goal.score(model(precision + 0.25)) - goal.score(model(precision - 0.25))
    return Guess(precision, max(2 * goal.sign * change, _LEAST_SLOPE))


def search(
    attempt: Callable[[float], tuple[float, Result]],
    goal: Goal,
    guess: Guess,
    bounds: tuple[float, float],
) -> Attempt[Result]:
    """The attempt that comes closest to the goal's limit without passing it.

    `attempt` codes at a precision, and returns the size or the PSNR, and its result. They may be
    rough or flat in places. If every precision passes the limit, this is the attempt at the safest
    bound, so check its score.

    This is the secant method, which bisects once the limit is bracketed and progress is slow.
    """

    def tried(position: float) -> Attempt[Result]:
        measured, result = attempt(goal.sign * position)
        return Attempt(goal.sign * position, goal.score(measured), result)

    # The score rises with the position, which is the precision or its negative.
    low, high = sorted(goal.sign * bound for bound in bounds)
    position, slope = goal.sign * guess.precision, guess.slope
    best: Attempt[Result] | None = None
    under = over = last = None
    for number in range(_MAX_ATTEMPTS):
        position = min(max(position, low), high)
        latest = tried(position)
        score = latest.score
        if score <= goal.limit:
            if best is None or score > best.score:
                best = latest
            if score >= goal.limit - goal.slack or position >= high:
                break
            under = position
        elif position <= low:
            return best or latest
        else:
            over = position
        del latest  # It may hold a whole stream.
        if last and position != last[0]:
            secant = (score - last[1]) / (position - last[0])
            slope = max(secant, slope / 4) if math.isfinite(secant) else slope
        last, reach = (position, score), 2.0 * 2**number
        position += min(max((goal.limit - goal.slack / 2 - score) / slope, -reach), reach)
        if under is not None and over is not None:
            if abs(over - under) < 1e-6:
                break
            if not under < position < over or (number > 3 and number % 2):
                position = (under + over) / 2
    return best or tried(low)
