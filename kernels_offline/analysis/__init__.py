"""Tools for choosing a design: what can be identified, and how well at which window."""
