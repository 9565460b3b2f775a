"""Let pyRiemann's classifiers use these metrics."""

from collections.abc import Callable
from functools import partial
from typing import Any

from geomstats_covpath.geometry.metric import geometry_of
from geomstats_covpath.learning.mean import frechet_mean


def pyriemann_metric(space: Any) -> dict[str, Callable[..., Any]]:
    """Return a space's mean and distance, as the ``metric`` of pyRiemann's ``MDM``.

    pyRiemann's ``TangentSpace`` cannot take it, having no hook for a custom exp.

    Parameters
    ----------
    space : SPDMatrices
        Equipped with one of this package's metrics.
    """
    geometry_of(space)
    return {"mean": partial(_mean, space), "distance": partial(_distance, space)}


def _mean(space: Any, matrices: Any, sample_weight: Any = None) -> Any:
    return frechet_mean(space, matrices, sample_weight)


def _distance(space: Any, first: Any, second: Any, squared: bool = False) -> Any:
    metric = space.metric
    return metric.squared_dist(first, second) if squared else metric.dist(first, second)
