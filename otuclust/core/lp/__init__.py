"""Step (b) of Algorithm 1: the assignment LP for given centres, and its solvers.

Each clique j gets a row x_j of probabilities over the centres:

    minimise    Σ cost_ji · x_ji
    such that   Σ_i x_ji = 1                         for each clique j
                Σ share · z ≤ bound                  for each soft constraint, z = ½‖x_a − x_b‖₁
                lower_i ≤ Σ weight_j · x_ji ≤ upper_i    for each centre i, if loads are limited

`solvers.py` is the way in for `solve`. It picks one of three solvers:

- `exact.py`: the simplex method of HiGHS, for small or sparse LPs.
- `first_order.py`: an iterative method with a proven gap, for large ones.
- `transport.py`: a flow of least cost, where only loads are limited.

`ranked.py` serves OTU clustering, where constraints may conflict with a fixed radius.
"""
