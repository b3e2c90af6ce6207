"""The spline model as the paper sets it up: its penalties are in the data's own units."""

import numpy as np

from hydroqr._core.regression.splines import SplineModel, default_size
from hydroqr._core.types import Floats
from hydroqr._methods.base import Fitted
from hydroqr._methods.plain.linear import TrainingDays
from hydroqr._methods.spec import Spec


def published_sizes(spec: Spec) -> tuple[int, int, int]:
    """(K0, Ky, Kx). Unless they are given, they come to the paper's 15 in its simulations and 10 on hourly data."""
    if spec.options.n_basis != "auto":
        return spec.options.n_basis
    response = default_size(spec.response.points)
    return response, response, default_size(max((term.points for term in spec.sources), default=1))


def published_model(spec: Spec, sample: TrainingDays) -> SplineModel:
    intercept, response, predictor = published_sizes(spec)
    terms = [(term.values, term.grid) for term in sample.predictors]
    sizes = [intercept, response, *[predictor] * len(terms)]
    return SplineModel(sample.response, np.array(spec.response.grid), terms, sizes, isotropic=False)


def named_surfaces(model: SplineModel, sample: TrainingDays, theta: Floats) -> Fitted:
    alpha, *betas = model.surfaces(theta)
    terms = zip((term.source for term in sample.predictors), betas, strict=True)
    return {"alpha": alpha} | {f"beta_{term.name}": beta if term.grid else beta[:, 0] for term, beta in terms}
