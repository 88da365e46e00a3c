"""The Pyro model, its guides, and variational EM."""
