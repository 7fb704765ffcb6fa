"""A reader for each kind of table and map that a planner gives. `reading.py` calls them."""
