"""`ConstrainedClustering`: the solver as a scikit-learn clusterer.

Centres at samples come from `solve`, and centres anywhere from `core/centroids.py`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from otuclust.arrays import Floats, Ints
from otuclust.core import pickles
from otuclust.core.arguments import (
    Axis,
    as_count,
    as_numbers,
    checked_weights,
    columns_of,
    holds_text,
    index_of,
    one_column,
    with_columns,
)
from otuclust.core.centroids import place_anywhere
from otuclust.core.constraints import Constraints, by_position, constraint_table
from otuclust.core.distances import (
    Metric,
    NamedMetric,
    check_latitude_first,
    is_between_points,
    make_space,
)
from otuclust.core.limits import load_limit
from otuclust.core.solution import Solution
from otuclust.core.solve import Objective, solve
from otuclust.errors import InputError

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        ClusterMixin,
        TransformerMixin,
    )
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "ConstrainedClustering needs scikit-learn 1.6 or later: install otuclust's sklearn extra."
    ) from error

_ADVICE_FOR_FOLDS = (
    " In cross-validation each fold has other rows. Use partial_labels, which follow the rows."
)
# The attributes that a pickle holds in another form, with the conversion each way.
_NOT_PLAIN: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "_columns": (pickles.plain_keys, pickles.keys_from),
    "_measure": (pickles.plain_metric, pickles.metric_from),
    "probabilities_": (pickles.plain_sparse_array, pickles.sparse_array_from),
}


class ConstrainedClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    """Clustering under must-links, partial labels or any `Constraints`, for scikit-learn.

    Parameters
    ----------
    n_clusters : int, default 8
        The most clusters to form.
    objective : "means", "median", "center" or "supplier", default "means"
        What to make least: the sum of squared distances, the sum of distances, or the largest one.
    metric : str or function, default "euclidean"
        A name from `scipy.spatial.distance`, "haversine", "precomputed", or a function of two rows.
    free_centroids : bool, default False
        Place centres anywhere, as k-means does, and not only at samples. For Euclidean means only.
    strict : bool, default True
        Keep each constraint's psi. False promises only twice psi.
    random_state : int, RandomState or None, default None
        Seeds the search, and the draw in `labels_`.
    metric_params : dict, optional
        Keywords for the metric, such as `{"p": 3}` for "minkowski".
    min_load : float or array, optional
        The least sample weight in a cluster. An array has a limit for each sample, should it become
        a centre, or with `free_centroids` for each cluster.
    max_load : float or array, optional
        The most sample weight in a cluster, in the same forms.
    time_limit : float, optional
        After about so many seconds, `fit` keeps the best valid solution so far.
    progress : bool, default False
        Show a bar on standard error during `fit`.

    Attributes
    ----------
    labels_ : array of int
        Each sample's cluster in one draw, as a position in `cluster_centers_`.
    cluster_centers_ : array
        A row for each centre. With a precomputed metric, its row of the matrix.
    medoid_indices_ : array of int or None
        Each centre's row in X. None with `free_centroids`.
    probabilities_ : SciPy sparse array
        Samples × centres: the chance that each sample is in each cluster.
    inertia_ : float
        The expected sum of squares or of distances, or the largest distance.
    audit_ : Audit
        Each constraint's exact separation.
    loads_ : array of float
        Each cluster's expected sample weight.
    guarantee_ : str
        The promises in words. They say how the loads hold, and whether time ran out.

    Examples
    --------
    >>> from otuclust import ConstrainedClustering
    >>> model = ConstrainedClustering(n_clusters=2, random_state=0)
    >>> model.fit_predict([[0], [1], [4], [10], [11]], must_link=[(2, 3)]).tolist()
    [0, 0, 1, 1, 1]
    """

    __module__ = "otuclust"  # the name that pickles use

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        objective: Objective = "means",
        metric: Metric = "euclidean",
        free_centroids: bool = False,
        strict: bool = True,
        random_state: Any = None,
        metric_params: Mapping[str, Any] | None = None,
        min_load: ArrayLike | None = None,
        max_load: ArrayLike | None = None,
        time_limit: float | None = None,
        progress: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.objective = objective
        self.metric = metric
        self.free_centroids = free_centroids
        self.strict = strict
        self.random_state = random_state
        self.metric_params = metric_params
        self.min_load = min_load
        self.max_load = max_load
        self.time_limit = time_limit
        self.progress = progress

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        must_link: ArrayLike | None = None,
        partial_labels: Iterable[Any] | None = None,
        constraints: Constraints | None = None,
    ) -> Self:
        """Cluster X, and return the estimator.

        Parameters
        ----------
        X : array or DataFrame
            A row for each sample. With a precomputed metric, the square matrix of distances.
        y : ignored
            As by every clusterer, so that labels that are passed for scoring never leak in.
        sample_weight : array or Series, optional
            Each sample's weight in the sums and the loads, by default 1.
        must_link : array of shape (m, 2), optional
            Pairs of samples that are never separated, by row number or by their labels in X's
            index.
        partial_labels : list or Series, optional
            A label for each sample, with -1 for none. Samples with one label are never separated.
        constraints : Constraints, optional
            Any further constraints.

        Examples
        --------
        >>> from otuclust import ConstrainedClustering
        >>> model = ConstrainedClustering(n_clusters=2, random_state=0)
        >>> X, known = [[0], [1], [4], [10], [11]], [-1, -1, 7, -1, 7]
        >>> model.fit(X, partial_labels=known).labels_.tolist()
        [0, 0, 1, 1, 1]
        """
        points = self._checked(X, reset=True)
        samples = Axis("samples", len(points), index_of(X))
        weights = checked_weights(sample_weight, samples, "sample_weight")
        self._check_metric(X, points)
        count = as_count(self.n_clusters, "n_clusters")
        places = Axis("clusters", count) if self.free_centroids else samples
        options: dict[str, Any] = {
            "constraints": _all_constraints(samples, constraints, must_link, partial_labels),
            "strict": self.strict,
            "seed": int(check_random_state(self.random_state).randint(2**31 - 1)),
            "time_limit": self.time_limit,
            "progress": self.progress,
        }
        loads = {
            name: load_limit(limit, name, places)
            for name, limit in (("min_load", self.min_load), ("max_load", self.max_load))
            if limit is not None
        }

        # Merging equal rows makes the result independent of their order and of repeats.
        first = row = np.arange(len(points))
        if not len(options["constraints"]) and not loads and self.metric == "euclidean":
            points, first, row = np.unique(points, axis=0, return_index=True, return_inverse=True)
            weights = np.bincount(row, weights).astype(float)
        if self.metric != "precomputed":
            labelled = X if columns_of(X) and self.metric_params else points
            self._measure = make_space(labelled, None, self.metric, self.metric_params).measure
        if self.free_centroids:
            self.cluster_centers_, solution = place_anywhere(
                points, weights, count, loads, **options
            )
        else:
            self._center_rows, solution = self._place_at_points(points, weights, loads, options)
            self.cluster_centers_ = points[self._center_rows]
        self._medoids = None if self.free_centroids else first[self._center_rows]
        self.labels_ = np.searchsorted(solution.centers, solution.sample(options["seed"]))[row]
        self.probabilities_ = solution.probabilities[row]
        self.inertia_ = solution.cost**2 if self.objective == "means" else solution.cost
        self.audit_, self.loads_ = solution.audit(), solution.loads
        self.guarantee_ = solution.guarantee
        return self

    @property
    def medoid_indices_(self) -> Ints | None:
        """Each centre's row in X, or None with `free_centroids`."""
        check_is_fitted(self)
        if not hasattr(self, "_medoids"):
            raise AttributeError(
                "medoid_indices_ needs a new fit: otuclust 0.1.0 did not keep them."
            )
        return self._medoids

    def transform(self, X: ArrayLike) -> Floats:
        """Return each sample's distance to each centre.

        Parameters
        ----------
        X : array or DataFrame
            A row for each sample. With a precomputed metric, its distances to the fitted samples.

        Examples
        --------
        >>> from otuclust import ConstrainedClustering
        >>> model = ConstrainedClustering(n_clusters=2).fit([[0], [1], [2], [10], [11], [12]])
        >>> model.transform([[3]]).tolist()
        [[2.0, 8.0]]
        """
        check_is_fitted(self)
        points = self._checked(X, reset=False)
        if self.metric == "precomputed":
            return points[:, self._center_rows]
        if self.metric == "haversine":
            make_space(points, None, self.metric)  # checks the ranges
        return self._measure(self.cluster_centers_, points).T

    def predict(self, X: ArrayLike) -> Ints:
        """Return each sample's nearest centre. Constraints and loads do not apply here.

        Parameters
        ----------
        X : array or DataFrame
            A row for each sample. With a precomputed metric, its distances to the fitted samples.

        Examples
        --------
        >>> from otuclust import ConstrainedClustering
        >>> model = ConstrainedClustering(n_clusters=2).fit([[0], [1], [2], [10], [11], [12]])
        >>> model.predict([[3], [9]]).tolist()
        [0, 1]
        """
        return np.asarray(self.transform(X)).argmin(axis=1)

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the objective, as in `inertia_`, with each sample at its nearest centre.

        Parameters
        ----------
        X : array or DataFrame
            A row for each sample. With a precomputed metric, its distances to the fitted samples.
        y : ignored
            As by every clusterer.
        sample_weight : array or Series, optional
            Each sample's weight in the sum, by default 1.

        Examples
        --------
        >>> from otuclust import ConstrainedClustering
        >>> model = ConstrainedClustering(n_clusters=2).fit([[0], [1], [2], [10], [11], [12]])
        >>> model.score([[3], [10]])
        -5.0
        """
        distances = np.asarray(self.transform(X)).min(axis=1)
        samples = Axis("samples", len(distances), index_of(X))
        weights = checked_weights(sample_weight, samples, "sample_weight")
        power = {"median": 1, "means": 2}.get(self.objective)
        return -float(weights @ distances**power if power else distances.max())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        return tags

    def __getstate__(self) -> pickles.Plain:
        state = dict(super().__getstate__())
        for name in state.keys() & _NOT_PLAIN.keys():
            state[name] = _NOT_PLAIN[name][0](state[name])
        return pickles.stamped(state)

    def __setstate__(self, state: pickles.Plain) -> None:
        state = pickles.current("ConstrainedClustering", state)
        for name in state.keys() & _NOT_PLAIN.keys():
            state[name] = _NOT_PLAIN[name][1](state[name])
        super().__setstate__(state)

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _checked(self, X: Any, reset: bool) -> Floats:
        if np.ma.is_masked(X):
            as_numbers(X, "X")  # refuses it; scikit-learn would drop the mask
        if self.metric == "haversine":
            check_latitude_first(columns_of(X), "X")
        columns = columns_of(X)
        if reset:
            self._columns = columns
        elif not hasattr(self, "feature_names_in_"):  # scikit-learn checks only names that are text
            X = with_columns(X, getattr(self, "_columns", None), "X")
        return validate_data(self, X, dtype=np.float64, reset=reset)

    def _check_metric(self, X: Any, points: Floats) -> None:
        is_k_means = (self.objective, self.metric) == ("means", "euclidean")
        if self.free_centroids and (not is_k_means or self.metric_params):
            raise InputError('free_centroids needs objective="means" and metric="euclidean".')
        if self.metric == "precomputed" and not is_between_points(X, points):
            raise InputError("A precomputed X must be square, with its index as its columns.")

    def _place_at_points(
        self, points: Floats, weights: Floats, loads: dict[str, Floats], options: dict[str, Any]
    ) -> tuple[Ints, Solution]:
        # A sample of no weight counts as absent, so it is no candidate for a centre.
        sites, facilities = np.arange(len(points)), None
        if not weights.all() and self.objective in ("means", "median"):
            sites = np.flatnonzero(weights)
            facilities = sites if self.metric == "precomputed" else points[sites]
        params = self.metric_params
        if params and self.metric != "precomputed" and isinstance(self._measure, NamedMetric):
            params = self._measure.params  # as they were matched with the columns of X
        options = options | {name: limit[sites] for name, limit in loads.items()}
        solution = solve(
            points,
            self.objective,
            k=self.n_clusters,
            metric=self.metric,
            metric_params=params,
            facilities=facilities,
            weights=weights,
            **options,
        )
        return sites[solution.centers], solution


def _all_constraints(
    samples: Axis,
    constraints: Constraints | None,
    must_link: ArrayLike | None,
    partial_labels: Iterable[Any] | None,
) -> Constraints:
    """Join the three arguments into new constraints that go by position."""
    if constraints is not None and not isinstance(constraints, Constraints):
        raise InputError("constraints must be an otuclust.Constraints object.")
    wanted = Constraints() + (Constraints() if constraints is None else constraints)
    if must_link is not None:
        named = samples.keys.names if samples.keys and holds_text(must_link) else None
        wanted += Constraints(named).must_link(must_link)
    try:
        wanted = by_position(wanted, samples, _ADVICE_FOR_FOLDS)
        constraint_table(wanted, samples.count)  # checks that the points exist
    except InputError as error:
        raise InputError(f"{error}{_ADVICE_FOR_FOLDS}") from None
    if partial_labels is None:
        return wanted
    if index_of(partial_labels) is None:
        partial_labels = list(one_column(partial_labels, "partial_labels"))
        if len(partial_labels) != samples.count:
            raise InputError(
                f"partial_labels has {len(partial_labels)} entries for {samples.count} samples."
            )
        return wanted.must_link_labels(partial_labels)
    return wanted + by_position(Constraints().must_link_labels(partial_labels), samples)
