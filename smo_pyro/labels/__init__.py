"""Label records, their stores, and the workers that make them. Nothing here imports torch."""
