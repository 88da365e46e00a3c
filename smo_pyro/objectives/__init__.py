"""What is wanted of the properties: utilities and target densities."""
