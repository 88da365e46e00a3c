"""From measured specimens to the settings and constants that made them. Begin at `model.py`."""
