"""What the tolerances of a linear model add to its thresholds, and the check that it is enough."""
