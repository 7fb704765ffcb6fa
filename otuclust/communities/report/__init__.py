"""A plan described for people: its sentences, its map and its page."""
