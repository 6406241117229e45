"""The plant's equations, discretised along z by finite elements and then stepped in time."""
