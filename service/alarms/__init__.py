"""The operator's alarms, derived from the event log."""

from service.alarms.desk import Alarms

__all__ = ["Alarms"]
