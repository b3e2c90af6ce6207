"""The water that a model's terms bring to the gauge, and the plain hydrograph that it adds up to.

Everything here is in the river's own units above its datum, and linear, so that it holds for a flood of any size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from hydroqr._core.types import Floats
from hydroqr._terms.term import View


@dataclass(frozen=True)
class Inflows:
    """The hydrograph is a weighted sum of inflows. Its difference from the last reading drains as the river would."""

    usual_flow: float
    last: Floats
    receded: Floats
    """(lead, origin): the last reading, along the master recession curve."""
    routes: Floats
    """(lead, route, origin), with the time of the last reading before the leads."""
    usual_weights: Floats
    measured: Mapping[str, Floats]
    """(lead, origin) likewise, for each term that measures water on its way here, in that term's own values."""

    @classmethod
    def of(cls, views: Sequence[View]) -> Self:
        """The first view is that of the river's own past."""
        past, leads, scales = views[0].past, views[0].leads, views[0].past.scales
        receded = scales.transform.inverse(past.last + past.recession(leads).T)
        routes = [route.T for view in views for route in view.inflows]
        counts = [len(view.term.routes) for view in views]
        # Without a record to say otherwise, the terms share the river equally, each by its first route.
        usual = [np.eye(1, count)[0] * (place > 0) / max(len(views) - 1, 1) for place, count in enumerate(counts)]
        last, receded = (np.maximum(flows - scales.datum, 0) for flows in (past.last_flow, receded))
        measured = {view.term.name: water.T for view in views if (water := view.measured) is not None}
        return cls(scales.usual_flow, last, receded, np.stack(routes, axis=1), np.concatenate(usual), measured)

    def hydrograph(self, weights: Floats) -> Floats:
        """(lead, origin), from (lead, route) weights. The difference also shrinks in step with a falling inflow."""
        now, coming = weights @ self.routes[0], (weights[:, None] @ self.routes[1:])[:, 0]
        fall = _share(*(np.maximum(inflow, 0) + self.usual_flow for inflow in (coming, now)))
        return np.maximum(coming + np.minimum(self._undrained, fall) * (self.last - now), 0)

    def fitted_weights(self, observed: Floats) -> Floats:
        """(lead, route), none negative, by least squares to (lead, origin) heights that may be NaN.

        The `usual_weights` count as much as one forecast in which each route brings the usual flow.
        """
        found, eye, unit = [], np.eye(len(self.usual_weights)), self.usual_flow
        additions = self.routes[1:] - self._undrained[:, None] * self.routes[0]
        for added, wanted in zip(additions / unit, (observed - self.receded) / unit, strict=True):
            known = ~np.isnan(wanted)
            columns = added[:, known]
            products = columns @ columns.T
            root = cholesky(products + eye * (1 + 1e-10 * products.trace()), lower=True)
            right = solve_triangular(root, columns @ wanted[known] + self.usual_weights, lower=True)
            found.append(nnls(root.T, right)[0])
        return np.array(found)

    @property
    def _undrained(self) -> Floats:
        return _share(self.receded, self.last)


def _share(later: Floats, earlier: Floats) -> Floats:
    """From 0 to 1: what is left of a flow."""
    return np.divide(later, earlier, out=np.ones_like(later), where=earlier > later)
