"""`otuclust solve`: the solver for points or distances in a table. Start at `run.py`."""
