"""What model and scenario files share: YAML or JSON text, checked values, and arithmetic."""
