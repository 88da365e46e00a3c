"""What a run stores, and the driver that asks, labels, tells and saves."""
