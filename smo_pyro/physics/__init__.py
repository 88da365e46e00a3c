"""Microstructure -> properties. Nothing in this package imports torch."""
