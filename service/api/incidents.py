"""The story of one alarm: the events from the suspicion that led to it until its end, and what was done."""

from service.alarms.alarm import Alarm
from service.history.plots import MOST_EVENTS, OPERATORS_KINDS, events_of, for_the_page
from service.storage.interface import Document, Store


async def story_of(store: Store, alarm: Alarm) -> list[Document]:
    """The stream's events while the alarm was active, and the operators' actions on it, oldest first.

    A confirmed fault's story begins with its detection. A very long one keeps its beginning and its end.
    """
    story: list[Document] = []
    ended = False
    async for event in events_of(store, alarm.stream):
        kind = event["kind"]
        if kind in OPERATORS_KINDS:
            if event.get("alarm") == alarm.id:
                story.append(event)
        elif event["id"] < alarm.id:
            if kind == "detected" and alarm.kind == "isolated":
                story = [event]
            elif kind == "deleted" or (kind == "cleared" and not event.get("name")):
                story = []
            elif story:
                story.append(event)
        elif not ended:
            story.append(event)
            ended = _ends(event, alarm)
        if len(story) > MOST_EVENTS:
            del story[MOST_EVENTS // 2]
    return [for_the_page(event) for event in story]


def _ends(event: Document, alarm: Alarm) -> bool:
    if event["id"] == alarm.id or (event["kind"], event["time"]) != (alarm.ended_by, alarm.cleared_at):
        return False
    return alarm.name is None or event.get("name") in (None, alarm.name)
