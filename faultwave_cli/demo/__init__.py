"""The `demo` command: simulated plants that feed a service of their own."""
