"""Clustering under stochastic pairwise constraints: "separate these points at most so often".

- `cluster_reads` turns amplicon reads into an OTU table.
- `plan_communities` draws school zones and districts.
- `solve` clusters any points under `Constraints`. `ConstrainedClustering` does so for scikit-learn.

The names that this module offers are the public interface. Its submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from otuclust.errors import InfeasibleError, InputError, NoSolutionError, OtuclustError
from otuclust.version import __version__

if TYPE_CHECKING:
    from otuclust.communities.run import plan_communities
    from otuclust.core.constraints import Constraints
    from otuclust.core.fairness import fairness_f1, fairness_f2, fairness_f3
    from otuclust.core.limits import PartitionMatroid
    from otuclust.core.solution import Audit, Solution
    from otuclust.core.solve import solve
    from otuclust.estimator import ConstrainedClustering as ConstrainedClustering
    from otuclust.otu.run import cluster_reads

# ConstrainedClustering is left out so that `import *` works without scikit-learn.
__all__ = [
    "Audit",
    "Constraints",
    "InfeasibleError",
    "InputError",
    "NoSolutionError",
    "OtuclustError",
    "PartitionMatroid",
    "Solution",
    "__version__",
    "cluster_reads",
    "fairness_f1",
    "fairness_f2",
    "fairness_f3",
    "plan_communities",
    "solve",
]

# Loaded on first use, because the command line imports this package before it does anything.
_MODULES = {
    "Audit": "core.solution",
    "ConstrainedClustering": "estimator",
    "Constraints": "core.constraints",
    "PartitionMatroid": "core.limits",
    "Solution": "core.solution",
    "cluster_reads": "otu.run",
    "fairness_f1": "core.fairness",
    "fairness_f2": "core.fairness",
    "fairness_f3": "core.fairness",
    "plan_communities": "communities.run",
    "solve": "core.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'otuclust' has no attribute {name!r}")
    return getattr(import_module(f"otuclust.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
