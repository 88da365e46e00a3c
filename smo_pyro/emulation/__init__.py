"""From settings to a posterior of the properties, by one Gaussian process."""
