"""Everything that defines a fit except the data. A model carries it as JSON."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

from hydroqr._terms.record import Source

Auto = Literal["auto"]
MethodName = Literal["pflqr", "paper", "pffr", "fpcr", "fplsr", "flqr", "fpqr", "persistence", "climatology"]
Smoothing = Literal["logistic", "gaussian", "epanechnikov"]
FORMAT_VERSION = 2


@dataclass(frozen=True)
class Options:
    """The user's choices, checked and in one canonical form."""

    quantiles: tuple[float, ...] = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
    """Increasing, without repeats."""
    method: MethodName = "pflqr"
    n_basis: Auto | tuple[int, int, int] = "auto"
    """(K0, Ky, Kx)."""
    penalty: Auto | tuple[tuple[float, ...], tuple[float, ...]] = "auto"
    """The candidates for λ1 and for λ2, increasing, in the data's own units; a fixed pair has one of each."""
    gamma: Auto | float = "auto"
    smoothing: Smoothing = "logistic"
    trim: Auto | float = "auto"
    """The share of days to leave out; "auto" is 0.2 for the published algorithm and 0 otherwise."""
    presmooth: bool = False
    max_evaluations: int = 1000
    """The budget of the published algorithm."""
    horizon: int = 1
    max_gap: float = 3.0
    calibrate: bool = False
    pool: bool = False
    screen: bool = False


@dataclass(frozen=True)
class Spec:
    response: Source
    terms: tuple[Source, ...]
    """Every term but the river's own history."""
    options: Options = Options()
    history: bool = False
    day_dim: str = "day"
    version: int = FORMAT_VERSION
    """The format in which the model was fitted."""

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        return cls(
            response=Source(**_frozen(fields["response"])),
            terms=tuple(Source(**_frozen(term)) for term in fields["terms"]),
            options=Options(**_frozen(fields["options"])),
            history=fields["history"],
            day_dim=fields["day_dim"],
            version=fields.get("version", 1),
        )


def _frozen(value: Any) -> Any:
    """Turn JSON's lists back into tuples."""
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
