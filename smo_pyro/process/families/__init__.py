"""Grains, packings and Gaussian fields: three solids that share a cut, a roughness and a binder."""
