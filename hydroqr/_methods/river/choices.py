"""The settings that validation tries on a river, and the rule by which it leaves the usual ones."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hydroqr._core.types import Floats
from hydroqr._methods.river.layout import GROUPS
from hydroqr._methods.river.training import DROPPED, ROUGHNESS, USUAL_POWER, Settings
from hydroqr._methods.spec import Options

EVIDENCE = 1.0
"""The standard errors by which a candidate must win. Flood losses are so uneven that a narrow win is often luck."""


class Candidate(NamedTuple):
    """One departure from the usual settings."""

    subject: str
    value: float | tuple[float, float]

    @property
    def label(self) -> str:
        return f"{self.subject}={self.value}"

    @property
    def evidence(self) -> float:
        """The burden of proof is on cycles, which put ripples into a river that has none."""
        return -EVIDENCE if self.subject == "shrinkage:cycle" else EVIDENCE

    def applied(self, settings: Settings) -> Settings:
        subject, _, group = self.subject.partition(":")
        if subject != "shrinkage":
            return replace(settings, **{subject: self.value})  # type: ignore[arg-type]
        changed = {
            name: settings.shrinkage[name] * float(np.asarray(self.value)) for name in ([group] if group else GROUPS)
        }
        return replace(settings, shrinkage={**settings.shrinkage, **changed})


def usual_settings(options: Options, terms: Sequence[str]) -> Settings:
    return Settings(USUAL_POWER, dict.fromkeys([*GROUPS, *terms], 1.0), _lambda_pairs(options)[0])


def candidates(options: Options, terms: Sequence[str]) -> list[Candidate]:
    # Coefficients that are borrowed have their meaning on the usual working scale alone.
    found = [] if options.pool else [Candidate("power", 0.8)]
    found += [Candidate("shrinkage", 0.2), Candidate("shrinkage", 5.0), Candidate("shrinkage:cycle", DROPPED)]
    found += [Candidate(f"shrinkage:{term}", factor) for term in terms for factor in (0.1, 10.0, DROPPED)]
    return found + [Candidate("lambdas", pair) for pair in _lambda_pairs(options)[1:]]


def _lambda_pairs(options: Options) -> list[tuple[float, float]]:
    return [(ROUGHNESS, ROUGHNESS)] if options.penalty == "auto" else list(product(*options.penalty))


def choose(usual: Settings, tried: Sequence[Candidate], gains: Sequence[Floats]) -> Settings:
    """``gains`` holds, for each candidate, the loss that it saved in each held-out month."""
    best: dict[str, tuple[float, Candidate]] = {}
    for candidate, gain in zip(tried, gains, strict=True):
        margin = gain.sum() - candidate.evidence * gain.std() * len(gain) ** 0.5
        if margin > best.get(candidate.subject, (0.0,))[0]:
            best[candidate.subject] = margin, candidate
    for _, candidate in best.values():
        usual = candidate.applied(usual)
    return usual
