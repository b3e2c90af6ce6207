"""The settings that validation tries on a river, and the rule by which it leaves the usual ones."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hydroqr._core.types import Floats
from hydroqr._methods.river.layout import OWN_GROUPS
from hydroqr._methods.river.training import ROUGHNESS, Settings
from hydroqr._methods.spec import Spec

USUAL_POWER = 0.3
DROPPED = 1e6
"""A shrinkage that leaves nothing of a term."""
EVIDENCE = 1.0
"""The standard errors by which a candidate must win. Flood losses are so uneven that a bare win is often luck."""


class Candidate(NamedTuple):
    """One departure from the usual settings."""

    subject: str
    value: float | tuple[float, float]

    @property
    def label(self) -> str:
        return f"{self.subject}={self.value}"

    @property
    def contest(self) -> str:
        """Of the candidates in a contest at most one is taken, since together they were never judged."""
        return "shrinkage" if self.subject == "shrinkage:state" else self.subject

    def applied(self, settings: Settings) -> Settings:
        subject, _, group = self.subject.partition(":")
        if subject != "shrinkage":
            return replace(settings, **{subject: self.value})  # type: ignore[arg-type]
        groups = [group] if group else OWN_GROUPS
        changed = {name: settings.shrinkage[name] * float(np.asarray(self.value)) for name in groups}
        return replace(settings, shrinkage={**settings.shrinkage, **changed})


def usual_settings(spec: Spec) -> Settings:
    groups = [*OWN_GROUPS, *(term.name for term in spec.terms)]
    return Settings(USUAL_POWER, dict.fromkeys(groups, 1.0), _lambda_pairs(spec)[0])


def candidates(spec: Spec) -> list[Candidate]:
    found = [Candidate("power", 0.6), Candidate("power", 1.0)]
    found += [Candidate("shrinkage", 0.25), Candidate("shrinkage", 4.0), Candidate("shrinkage:state", 10.0)]
    found += [Candidate("day_end_weight", 100.0)]
    found += [Candidate(f"shrinkage:{term.name}", factor) for term in spec.terms for factor in (0.1, 10.0, DROPPED)]
    return found + [Candidate("lambdas", pair) for pair in _lambda_pairs(spec)[1:]]


def _lambda_pairs(spec: Spec) -> list[tuple[float, float]]:
    return [(ROUGHNESS, ROUGHNESS)] if spec.options.penalty == "auto" else list(product(*spec.options.penalty))


def choose(usual: Settings, tried: Sequence[Candidate], gains: Sequence[Floats], terms: Sequence[str]) -> Settings:
    """``gains`` holds, for each candidate, the loss that it saved in each held-out block of days."""
    best: dict[str, tuple[float, Candidate]] = {}
    for candidate, gain in zip(tried, gains, strict=True):
        margin = gain.sum() - _evidence(candidate, terms) * gain.std() * len(gain) ** 0.5
        if margin > best.get(candidate.contest, (0.0,))[0]:
            best[candidate.contest] = margin, candidate
    for _, candidate in best.values():
        usual = candidate.applied(usual)
    return usual


def _evidence(candidate: Candidate, terms: Sequence[str]) -> float:
    if candidate.subject == "day_end_weight":
        # It gives up most of the moments, and with them the quality of forecasts from other hours.
        return 3 * EVIDENCE
    if candidate.contest == "shrinkage":
        # The loss is flat in it, so a narrow win is mostly noise.
        return 2 * EVIDENCE
    # The burden of proof is on a driver: shrinking it needs only a bare win.
    doubted = candidate.subject.partition(":")[2] in terms and float(np.asarray(candidate.value)) > 1
    return 0.0 if doubted else EVIDENCE
