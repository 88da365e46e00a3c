"""The active-learning loop, verification and the run folder."""
