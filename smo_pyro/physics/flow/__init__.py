"""Stokes flow through the pores, and the permeability that it gives."""
