"""Tells other systems of alarms."""
