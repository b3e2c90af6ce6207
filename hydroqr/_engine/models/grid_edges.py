"""Whether the best λ lay on the edge of the user's grid, so that a better one may lie beyond it."""

import numpy as np
import xarray as xr

from hydroqr._core.regression.selection import joint_criterion
from hydroqr._methods.spec import Spec

GRID_DIMS = ("lambda1_grid", "lambda2_grid")


def edge_doubts(model: xr.Dataset, spec: Spec) -> list[str]:
    """A sentence for each edge at which the criterion of some fit was still falling."""
    if spec.options.penalty == "auto" or "criterion" not in model or not {*GRID_DIMS} <= {*model["criterion"].dims}:
        return []
    criterion = model["criterion"] if "quantile" in model.dims else model["criterion"].expand_dims("quantile")
    tables = criterion.transpose(..., "quantile", *GRID_DIMS).values
    tables = tables.reshape(-1, *tables.shape[-3:])
    if spec.options.shared_penalty:
        tables = np.array([[joint_criterion(own)] for own in tables])
    tables = np.where(np.isnan(tables), np.inf, tables)

    found = []
    for number, candidates in enumerate(spec.options.penalty, start=1):
        # Of two candidates, either lies on an edge.
        if len(candidates) < 3:
            continue
        least = tables.min(axis=-number)
        for edge, rest, end, remedy in ((0, slice(1, None), "least", "smaller"), (-1, slice(-1), "largest", "larger")):
            on_edge = least[..., edge] < least[..., rest].min(axis=-1)
            if on_edge.any() and candidates[edge] > 0:
                taus = criterion["quantile"].values[on_edge.any(axis=0)] if on_edge.shape[1] > 1 else []
                where = f" at τ = {', '.join(f'{tau:g}' for tau in taus)}" if len(taus) else ""
                found.append(
                    f"the best λ{number}{where} is {candidates[edge]:g}, the {end} of its grid, so a better one may "
                    f"lie beyond that edge. Add {remedy} values to penalty="
                )
    return found
