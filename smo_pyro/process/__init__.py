"""Process parameters and noise -> microstructure. `options` imports no torch; the rest does."""
