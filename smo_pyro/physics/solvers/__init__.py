"""The solvers behind `Homogenizer`. None of these names is public."""
