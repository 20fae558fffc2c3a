"""From a grid that meets the tolerance, down to the cheapest that still does.

Each trial costs a compilation, so one choice is lowered at a time, by bisection.
"""

import bisect
import math
from collections.abc import Callable, Sequence

from bifijax.accuracy.reference import Reference
from bifijax.accuracy.report import Report
from bifijax.accuracy.settings import LEAST_NODES, Setting, even_above, short
from bifijax.accuracy.trials import Distance, Trials
from bifijax.solvers.status import Status

_USED = 0.85  # of the tolerance. The rest is for inputs that are a little harder than those given.
_NARROWING = 0.93  # from one width to the next
_WIDTHS = 12  # in one bisection, down to 0.45 of the first


class Search:
    """The settings tried so far, with their distances from the reference."""

    def __init__(self, trials: Trials, reference: Reference, report: Report) -> None:
        self._trials, self._reference, self._report = trials, reference, report
        self._settings, self._limit = trials.settings, _USED - reference.uncertainty
        self.distances: dict[Setting, Distance] = {}  # of those that ran
        self._errors: dict[Setting, float] = {}  # in tolerances; infinite if not to be chosen

    def best(self) -> Setting:
        """The cheapest that passes, or if none does the most accurate."""
        if self._limit <= 0:  # no error can be told from that of the reference itself
            self._report = Report(self._settings, False)
        self._report.heading("Searching for the cheapest grid", "error")
        if start := next(filter(self._passes, self._starts()), None):
            self._descend(start)
            return min(filter(self._passes, self._errors), key=self._settings.cost)
        return min(self.distances, key=lambda setting: self.distances[setting].tolerances)

    def _starts(self) -> list[Setting]:
        """The rungs, coarsest first, and then at their spacings in an ample box, if that is wider.

        The step limits the box.
        """
        rungs, ample = self._reference.rungs, self._reference.width
        if ample is None:
            return rungs
        starts = [rung for rung in rungs if self._is_stable(rung)]
        width = min(ample, 0.995 * self._settings.fastest_speed)
        if len(starts) < len(rungs) or width > 1.01 * (rungs[0].width or 0):
            for rung in rungs[-2:]:
                nodes = even_above(rung.nodes * width / (rung.width or 0))
                starts.append(Setting(min(nodes, self._settings.max_nodes // 2 * 2), short(width)))
        return starts

    def _descend(self, setting: Setting) -> None:
        if setting.width is None:  # steady, where the operator is most of the cost
            self._fewest_nodes(self._cheapest_operator(setting))
            return
        setting = self._fewest_nodes(self._narrowest(setting))
        while cheaper := self._rebalanced(setting):
            setting = cheaper
        self._cheapest_operator(setting)

    def _narrowest(self, setting: Setting) -> Setting:
        """A narrow box that leaves half of the error to the spacing."""
        boxes = [self._scaled(setting, _NARROWING**k) for k in reversed(range(_WIDTHS))]
        limit = max(self._limit / 2, self._error(setting))
        boxes[-1] = setting
        found = _first(boxes, lambda box: self._error(box) <= limit)
        return self._narrowest(found) if found == boxes[0] else found

    def _fewest_nodes(self, setting: Setting) -> Setting:
        counts = range(LEAST_NODES, setting.nodes, self._settings.node_stride)
        return _first([*(setting._replace(nodes=n) for n in counts), setting], self._passes)

    def _rebalanced(self, setting: Setting) -> Setting | None:
        """Still fewer nodes may do in a box that is a little narrower, or a little wider."""
        stride = self._settings.node_stride
        fewer = setting._replace(nodes=(setting.nodes - 1) // stride * stride)
        if fewer.nodes < LEAST_NODES:
            return None
        for factor in _NARROWING**0.75, _NARROWING**-0.75:
            if self._passes(other := self._scaled(fewer, factor)):
                return other
            if self._error(other) < self._error(fewer):
                break  # the right direction, and still not enough
        return None

    def _cheapest_operator(self, setting: Setting) -> Setting:
        if not self._settings.has_modes:
            return setting
        most = setting.modes or setting.nodes
        counts = range(self._settings.least_modes, most, self._settings.mode_stride)
        if self._settings.can_compress and self._passes(setting._replace(compress=True)):
            setting = setting._replace(compress=True)
        return _first([*(setting._replace(modes=m) for m in counts), setting], self._passes)

    def _scaled(self, setting: Setting, factor: float) -> Setting:
        return setting._replace(width=short(factor * (setting.width or 0)))

    def _is_stable(self, setting: Setting) -> bool:
        return self._settings.stable_step(setting) == self._settings.step

    def _passes(self, setting: Setting) -> bool:
        return self._error(setting) <= self._limit

    def _error(self, setting: Setting) -> float:
        if setting not in self._errors:
            self._errors[setting] = self._judge(setting) if self._is_stable(setting) else math.inf
        return self._errors[setting]

    def _judge(self, setting: Setting) -> float:
        trial = self._trials.run(setting, self._settings.step)
        if trial.status != Status.OK:
            self._report.row(setting, None, f"fails: {trial.status.name}")
            return math.inf
        distance = self._trials.distance(trial.outputs, self._reference.outputs)
        self.distances[setting], passes = distance, distance.tolerances <= self._limit
        if passes and trial.warnings - self._reference.warnings:
            self._report.row(setting, distance, "but it would warn of its grid")
            return math.inf
        self._report.row(setting, distance, "passes" if passes else "")
        return distance.tolerances


def _first(settings: Sequence[Setting], is_good: Callable[[Setting], bool]) -> Setting:
    """The first good one, by bisection. The last is known to be good."""
    return settings[bisect.bisect_left(settings, True, hi=len(settings) - 1, key=is_good)]
