"""Speed and memory, measured beside what a user would otherwise do. `make bench` runs them all."""
