"""Converts between an event's id and its position in the JetStream stream of events."""

from collections.abc import Sequence


class EventIds:
    """Ids and positions are equal, unless the events were migrated from a database that had been restored.

    A restore makes the ids jump further than positions can be used up. `jumps` has the position and the id of
    the first event after each jump, in order.
    """

    def __init__(self, jumps: Sequence[Sequence[int]] = ()) -> None:
        self._jumps = jumps

    def id_at(self, position: int) -> int:
        for first_position, first_id in reversed(self._jumps):
            if position >= first_position:
                return first_id + position - first_position
        return position

    def position_of(self, event_id: int) -> int:
        """Return the position of an id. One that was jumped over has the position before its jump."""
        offset = 0
        for first_position, first_id in self._jumps:
            if event_id < first_id:
                return min(event_id - offset, first_position - 1)
            offset = first_id - first_position
        return event_id - offset
