"""The solver: clustering under stochastic pairwise constraints, on any metric.

"The paper" is Brubach, Chakrabarti, Dickerson, Srinivasan and Tsepenekas (AAAI 2021). Start at
`solve.py`. docs/solver/method.md has a map of the modules.

Words that every module uses:

- A *facility* is a place where a centre may open. A *site* is a facility that the limits allow.
- A *clique* is a set of points that must-links join. A point with no must-link is a clique of one.
- A *soft* constraint has a ψ between 0 and 1: the share of its pairs that may be separated.
- *x* holds a row of probabilities for each clique, and *z* is ½‖x_a − x_b‖₁ for a pair.
- A *pinned* centre is always in its own cluster. That is the paper's centroid constraint.
- The *ordinary* problem is the same problem without the soft constraints.
"""

from otuclust.core.old_pickles import serve_removed_modules

serve_removed_modules()
