"""From a microstructure to a distribution of its properties."""
