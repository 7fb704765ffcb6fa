"""The methods that `plan.py` combines: choosing sites, annealing and the exact model."""
