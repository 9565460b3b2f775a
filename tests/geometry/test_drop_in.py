"""What geomstats can do with a built-in metric, it does alike with its subclass."""

import random

import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.distributions.brownian_motion import BrownianMotion
from geomstats.distributions.lognormal import LogNormal
from geomstats.geometry import full_rank_correlation_matrices as correlations
from geomstats.geometry import spd_matrices
from geomstats.geometry.diffeo import ReversedDiffeo
from geomstats.geometry.landmarks import Landmarks
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.positive_lower_triangular_matrices import (
    PositiveLowerTriangularMatrices,
)
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.pullback_metric import PullbackDiffeoMetric
from geomstats.geometry.sasaki_metric import TangentBundle
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.learning.agglomerative_hierarchical_clustering import (
    AgglomerativeHierarchicalClustering,
)
from geomstats.learning.expectation_maximization import RiemannianEM
from geomstats.learning.frechet_mean import FrechetMean, variance
from geomstats.learning.geometric_median import GeometricMedian
from geomstats.learning.incremental_frechet_mean import IncrementalFrechetMean
from geomstats.learning.kernel_density_estimation_classifier import (
    KernelDensityEstimationClassifier,
)
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.kmedoids import RiemannianKMedoids
from geomstats.learning.knn import KNearestNeighborsClassifier
from geomstats.learning.mdm import RiemannianMinimumDistanceToMean
from geomstats.learning.online_kmeans import OnlineKMeans
from geomstats.learning.pca import TangentPCA
from geomstats.learning.preprocessing import ToTangentSpace
from geomstats.learning.riemannian_mean_shift import RiemannianMeanShift
from geomstats.learning.wrapped_gaussian_process import WrappedGaussianProcess
from sklearn.gaussian_process.kernels import RBF
from spd_samples import assert_close, points, sym, vectors

import geomstats_covpath as cp

BUILT_IN = {
    cp.AffineInvariantMetric: spd_matrices.SPDAffineMetric,
    cp.BuresWassersteinMetric: spd_matrices.SPDBuresWassersteinMetric,
}
LABELS = np.arange(8) % 2
X = points(np.random.default_rng(0), 2, 8, condition=2) * (1 + LABELS)[:, None, None]
V = vectors(np.random.default_rng(1), 2, 3)
TIMES = np.linspace(0, 1, 8)[:, None]


def operations(space, first, second):
    """Return a distance, a log and an exp, side by side."""
    metric = space.metric
    log = metric.log(second, first)
    results = metric.dist(first, second), log, metric.exp(log / 2, first)
    return np.concatenate([np.ravel(result) for result in results])


def gaussian_process(space):
    model = WrappedGaussianProcess(space, lambda t: np.array([np.eye(2)] * len(t)))
    return model.set(kernel=RBF(0.3), alpha=1e-2, optimizer=None).fit(TIMES, X)


def pullback(space):
    factors = PositiveLowerTriangularMatrices(2, equip=False)
    diffeo = ReversedDiffeo(spd_matrices.CholeskyMap())
    factors.equip_with_metric(PullbackDiffeoMetric, diffeo=diffeo, image_space=space)
    return operations(factors, *np.linalg.cholesky(X[:2]))


def quotient(space):
    base = correlations.FullRankCorrelationMatrices(2, equip=False)
    metric = correlations.FullRankCorrelationAffineQuotientMetric
    base.equip_with_metric(metric, total_space=space)
    point, vector = base.from_covariance(X[0]), (1 - np.eye(2)) / 5
    return base.metric.exp(vector, point) * base.metric.norm(vector, point)


def scaled(space):
    return operations(space.equip_with_metric(ScalarProductMetric(space, 3.0)), *X[:2])


def mean_shift(space):
    model = RiemannianMeanShift(space, bandwidth=0.6, n_clusters=2, max_iter=3)
    return model.fit(X).cluster_centers_


def ladder(space, scheme):
    result = space.metric.ladder_parallel_transport(V[0], X[0], V[1], 2, scheme)
    return result["transported_tangent_vec"]


USES = {
    "mean": lambda s: FrechetMean(s).fit(X).estimate_,
    "adaptive mean": lambda s: FrechetMean(s, method="adaptive").fit(X).estimate_,
    "batch mean": lambda s: (
        FrechetMean(s, method="batch").fit(X.reshape(4, 2, 2, 2)).estimate_
    ),
    "incremental mean": lambda s: IncrementalFrechetMean(s).fit(X).estimate_,
    "variance": lambda s: variance(s, X, X[0]),
    "median": lambda s: GeometricMedian(s, epsilon=1e-3).fit(X).estimate_,
    "k-means": lambda s: RiemannianKMeans(s, 2).fit(X).cluster_centers_,
    # No seed reaches its start, so only one cluster gives a repeatable result.
    "k-medoids": lambda s: RiemannianKMedoids(s, 1).fit(X).cluster_centers_,
    "online k-means": lambda s: OnlineKMeans(s, 2, max_iter=20).fit(X).cluster_centers_,
    "mean shift": mean_shift,
    "mdm": lambda s: RiemannianMinimumDistanceToMean(s).fit(X, LABELS).predict_proba(X),
    "pca": lambda s: TangentPCA(s, 2).fit(X).explained_variance_,
    "tangent space": lambda s: ToTangentSpace(s).fit(X).transform(X),
    "gaussian process": lambda s: gaussian_process(s).predict(TIMES + 0.03),
    "gaussian process draws": lambda s: gaussian_process(s).sample_y(TIMES[:3], 2),
    "knn": lambda s: KNearestNeighborsClassifier(s, 3).fit(X, LABELS).predict(X),
    "kernel density": lambda s: (
        KernelDensityEstimationClassifier(s).fit(X, LABELS).predict(X)
    ),
    "agglomerative": lambda s: AgglomerativeHierarchicalClustering(s).fit(X).labels_,
    "em": lambda s: RiemannianEM(s, 2).fit(X).means_,
    "lognormal": lambda s: LogNormal(s, X[0]).sample(3),
    "brownian motion": lambda s: BrownianMotion(s).sample_path(0.1, 2, X[0]),
    "product": lambda s: operations(ProductManifold([s, s]), X[:2], X[2:4]),
    "n-fold": lambda s: operations(NFoldManifold(s, 4), X[:4], X[4:]),
    "landmarks": lambda s: operations(Landmarks(s, 4), X[:4], X[4:]),
    "tangent bundle": lambda s: TangentBundle(s).metric.inner_product(
        V[:2], V[1:], np.array([X[0], V[0]])
    ),
    "pullback": pullback,
    "quotient": quotient,
    "scaled": scaled,
    "diameter": lambda s: s.metric.diameter(X),
    "dist_broadcast": lambda s: s.metric.dist_broadcast(X[:3], X[3:]),
    "neighbour": lambda s: s.metric.closest_neighbor_index(X[:3], X[3:]),
    "normal basis": lambda s: s.metric.normal_basis(s.embedding_space.basis, X[0]),
    "pole ladder": lambda s: ladder(s, "pole"),
    "schild's ladder": lambda s: ladder(s, "schild"),
    "random": lambda s: s.metric.norm(s.random_tangent_vec(X[0], 3), s.random_point()),
}
# These fail on matrices with the built-in metrics too, in some versions of geomstats.
MAY_FAIL = {"knn", "kernel density", "agglomerative", "em", "brownian motion"}
MAY_FAIL |= {"tangent bundle"}
AFFINE_ONLY = {"lognormal", "quotient"}


def run(use, space, metric):
    random.seed(0)
    gs.random.seed(0)
    return np.asarray(USES[use](space.equip_with_metric(metric)), dtype=float)


def spaces():
    return spd_matrices.SPDMatrices(2, equip=False), cp.spd_space(2)


@pytest.mark.parametrize("metric", BUILT_IN, ids=["ai", "bw"])
@pytest.mark.parametrize("use", USES)
def test_the_subclass_gives_the_built_in_s_result(use, metric):
    try:
        expected = run(use, spaces()[0], BUILT_IN[metric])
    except Exception as error:
        is_affine = metric is cp.AffineInvariantMetric
        assert use in MAY_FAIL or (use in AFFINE_ONLY and not is_affine), error
        return
    if use == "gaussian process draws" and metric is cp.BuresWassersteinMetric:
        # The built-in exp keeps the asymmetry of the draws, so they are no points.
        draws = np.moveaxis(run(use, spaces()[1], metric), -1, 1)
        assert spaces()[1].belongs(draws).all()
        assert_close(draws, sym(np.moveaxis(expected, -1, 1)), 0.01)
        return
    for space in spaces():
        # The built-in Bures-Wasserstein distance of close points is off by 1e-7.
        assert_close(run(use, space, metric), expected, 1e-6)


@pytest.mark.parametrize("use", sorted(USES.keys() - MAY_FAIL - AFFINE_ONLY))
def test_wls_works_where_the_built_in_metrics_do(use):
    result = run(use, spaces()[1], cp.WLSMetric)
    assert result.shape == run(use, spaces()[0], spd_matrices.SPDAffineMetric).shape
    assert np.isfinite(result).all()
