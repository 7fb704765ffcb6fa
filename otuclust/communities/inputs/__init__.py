"""Reading a planner's tables and maps. Start at `reading.py`."""
