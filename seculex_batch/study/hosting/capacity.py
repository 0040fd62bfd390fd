"""Find the largest scale at which one scheme still meets the criteria.

On a long horizon, a sample of days estimates the loss, and the few days on which a violation has
been seen are run on their own. Those propose a scale, and the whole horizon decides: the scale
that is reported has always been run over every product.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from seculex_batch.report.planning.capacities import Capacity, Stop
from seculex_batch.study.definition import Study
from seculex_batch.study.hosting.bracket import SMALLEST_SCALE, Bracket
from seculex_batch.study.hosting.criteria import Hosting
from seculex_batch.study.hosting.sample import Sample
from seculex_batch.study.hosting.scaling import scaled
from seculex_batch.study.hosting.trial import Trial, Trials
from seculex_batch.tolerances import SECURE

_PROPOSALS = 5  # after these the sample is given up, and the whole horizon is searched
_RUN_IN_DAYS = 2  # before a day that is run on its own, for the batteries and the cars


class Probe(NamedTuple):
    share: float
    """Of the device's energy that is lost."""
    excess: float = -np.inf
    limit: str = ""
    unsolved: bool = False

    @classmethod
    def of(cls, trial: Trial, sample: Sample | None = None) -> "Probe":
        total: Callable[[np.ndarray], float] = sample.total if sample else np.sum
        wanted, worst = total(trial.wanted_kwh), trial.excess.argmax()
        share = total(trial.lost_kwh) / wanted if wanted > 0 else 1.0
        unsolved = bool(trial.unsolved.any() or not wanted)
        return cls(float(share), float(trial.excess[worst]), trial.limit[worst], unsolved)

    @property
    def stop(self) -> Stop:
        """What is wrong with it, if it fails."""
        if self.excess > SECURE:
            return Stop.VIOLATION
        return Stop.UNSOLVED if self.unsolved else Stop.LOSS


@dataclass
class Search:
    study: Study
    criteria: Hosting
    trials: Trials
    """Of one scheme."""
    size_kw: np.ndarray
    sample: Sample | None
    shares: dict[float, float]
    """By scale, over the whole horizon. The study itself has given the one at 1."""
    _whole: dict[float, Trial] = field(default_factory=dict)
    _sampled: dict[float, Trial] = field(default_factory=dict)
    _watched: list[int] = field(default_factory=list)
    _days: dict[tuple[float, int], Probe] = field(default_factory=dict)
    _proposed: set[float] = field(default_factory=set)

    def __call__(self) -> Capacity:
        tolerance, largest = self.criteria.tolerance, self.criteria.max_scale
        whole = Bracket(lambda s: self._pressure(self._on_whole(s)), self._whole, largest)
        guess = Bracket(lambda s: self._pressure(self._estimated(s)), self._proposed, largest)
        for _ in range(_PROPOSALS if self.sample else 0):
            guess.narrow(2 * tolerance)
            if not guess.root:
                guess.search_dip(2 * tolerance)
            (low, high), root, step = whole.ends, guess.root, 1 + tolerance
            if low <= root <= low * step and low:
                beyond = self._estimated(low * step)
                if self._pressure(beyond) > 0:
                    return self._found(low, beyond)
            # The loss is only estimated, so aim at the middle of what will do.
            by_loss = root < largest and self._estimated(guess.ends[1]).stop == Stop.LOSS
            scale = root / step ** (0.5 if by_loss else 0.25) if root < largest else root
            whole.pressure(min(max(min(scale, high / step), low * step, SMALLEST_SCALE), largest))
            if whole.is_within(tolerance) and (whole.ends[0] or not guess.root):
                break
        if self.sample:
            whole.narrow(tolerance)
        else:
            whole.narrow(tolerance / 5)
            whole.search_dip(tolerance / 5)
        low, high = whole.ends
        return self._found(low, self._on_whole(high) if high < np.inf else None)

    def _pressure(self, probe: Probe) -> float:
        """Positive if the scale fails, and as nearly linear in the scale as it can be made."""
        by_loss = (
            probe.share**0.5 - (self.criteria.allowed_loss(self.trials.device) + SECURE) ** 0.5
        )
        by_excess = float(np.clip(probe.excess, -1, 1 if probe.excess > SECURE else 0))
        if probe.unsolved:
            return 1.0
        # Without a violation, the excess under a scheme says little: it is near zero at any scale.
        if by_excess <= 0 and not self._watched and self.trials.schemes[0] != "no_control":
            return by_loss or -SECURE
        return max(by_loss if probe.share else -1.0, by_excess) or -SECURE

    def _run(self, study: Study, scale: float, days: range | None = None) -> Trial:
        study = scaled(study, self.trials.device, scale, self.size_kw)
        return self.trials(study, days)[self.trials.schemes[0]]

    def _on_whole(self, scale: float) -> Probe:
        if scale not in self._whole:
            trial = self._whole[scale] = self._run(self.study, scale)
            self.shares[scale] = Probe.of(trial).share
            if self.sample:
                self._proposed.add(scale)
                self._watch(trial, np.arange(len(trial.excess)))
        return Probe.of(self._whole[scale])

    def _watch(self, trial: Trial, products: np.ndarray) -> None:
        day = int(self.study.days.day[products[trial.excess.argmax()]])
        if trial.excess.max() > SECURE and day not in self._watched:
            self._watched.insert(0, day)

    def _on_watched(self, scale: float) -> Probe:
        """The first of the watched days that is violated, or else the worst."""
        worst = Probe(0.0)
        for day in self._watched:
            if (scale, day) not in self._days:
                trial = self._run(self.study, scale, range(max(day - _RUN_IN_DAYS, 0), day + 1))
                own = slice(-np.diff(self.study.days.starts)[day], None)
                at = trial.excess[own].argmax()
                self._days[scale, day] = Probe(0.0, trial.excess[own][at], trial.limit[own][at])
            worst = max(worst, self._days[scale, day])
            if worst.excess > SECURE:
                break
        return worst

    def _on_sample(self, scale: float) -> Probe:
        assert self.sample is not None
        if scale not in self._sampled:
            self._sampled[scale] = self._run(self.sample.as_study(), scale)
            # Its days follow others than their own, so a violation counts only if it comes again.
            self._watch(self._sampled[scale], self.sample.products)
        return Probe.of(self._sampled[scale], self.sample)

    def _estimated(self, scale: float) -> Probe:
        self._proposed.add(scale)
        if scale in self._whole:
            return Probe.of(self._whole[scale])
        if (watched := self._on_watched(scale)).excess > SECURE:
            return watched
        sampled = self._on_sample(scale)
        if self._watched:
            sampled = self._on_watched(scale)._replace(share=sampled.share)
        return sampled._replace(share=min(sampled.share * self._bias(scale), 1.0))

    def _bias(self, scale: float) -> float:
        """The whole horizon's share of loss over the sample's, from the scales that have both."""
        pairs = [(s, share) for s, share in sorted(self.shares.items()) if share > SECURE]
        ratios = {
            s: share / own for s, share in pairs if (own := self._on_sample(s).share) > SECURE
        }
        return float(np.interp(scale, list(ratios), list(ratios.values()))) if ratios else 1.0

    def _found(self, scale: float, beyond: Probe | None) -> Capacity:
        """`beyond` is a little more than that scale, if any such fails."""
        nearest = [self._whole[s] for s in sorted(self._whole) if s >= scale]
        stop, limit = (beyond.stop, beyond.limit) if beyond else (Stop.NOTHING, "")
        if stop == Stop.LOSS:
            trials = [*nearest, *(t for s, t in sorted(self._sampled.items()) if s > scale)]
            limit = next((t.blamed.most_common(1)[0][0] for t in trials if t.blamed), "")
        curve = {s: min(self._on_sample(s).share * self._bias(s), 1.0) for s in [*self._sampled]}
        return Capacity(
            scale=scale,
            share=self.shares.get(scale, np.nan),
            stop=stop,
            limit=limit if stop != Stop.UNSOLVED else "",
            other_violations=int(nearest[0].other.sum()),
            curve=sorted((curve | self.shares).items()),
            bias=self._bias(scale) if self.sample else 1.0,
            runs=len(self._whole),
        )
