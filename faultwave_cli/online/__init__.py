"""The commands that monitor samples: from a recording, or live in the service."""
