"""The fixed limits of a service. docs/limits.md lists them, and `settings` has those that can be set."""

JSON_ROWS = 250_000
MODELS = 10_000
PENDING_DESIGNS = 100
DESIGN_SECONDS = 3600.0
DESIGN_BYTES = 16 << 30  # of a worker's data
