"""The `faultwave` command."""
