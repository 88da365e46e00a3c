"""Which labels to buy and which design to keep, as `ask` and `tell` on explicit state."""
