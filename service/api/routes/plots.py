"""The routes that feed the dashboard's plots. Their answers change with the page, so they are not public."""

import hashlib
import json
import math
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse

from faultwave import Monitor
from faultwave.monitoring.ratios import ratios_by_name
from faultwave.monitoring.slowness import slowed
from service.alarms.alarm import Alarm, raised_by
from service.api.requests import LARGEST_ID, TheNode
from service.api.routes.alarms import AlarmId
from service.errors import NotFound
from service.history import plots
from service.history.estimates import monitor_for_history
from service.protocol.frames import SEQ_LIMIT
from service.storage.interface import Clip, Document, Store
from service.streams.checkpoint import slowness_in
from service.streams.replay import joined, replayed

router = APIRouter(prefix="/v1", include_in_schema=False)


@router.get("/streams/{name}/plot")
async def get_stream_plot(
    name: str,
    node: TheNode,
    span: Annotated[float | None, Query(gt=0, allow_inf_nan=False)] = None,
    revision: str = "",
    start: Annotated[int, Query(ge=0, le=SEQ_LIMIT)] = 0,
    after: Annotated[int, Query(ge=0, le=LARGEST_ID)] = 0,
) -> JSONResponse:
    """The last `span` seconds, or as near to that as `spans` allows.

    Given the `revision`, `end` (as `start`) and `after` of an earlier answer, it holds only what is new.
    If its revision is another, it is whole, and replaces what came before.
    """
    stream = node.streams.get(name)
    kernels, head = stream.kernels, await node.store.head(stream.log)
    choices, wanted = plots.spans(kernels), span or plots.usual_span(kernels)
    span = min(choices, key=lambda choice: abs(choice - wanted))
    length = round(span / kernels.step)
    width = math.ceil(length / plots.BUCKETS)
    slowness = slowness_in(head.checkpoint, kernels)
    layout = plots.signals(slowed(kernels, slowness)) | {"span": span, "spans": choices, "width": width}
    present = hashlib.sha256(json.dumps([stream.log, head.checkpoint.get("setup"), layout]).encode())
    if revision != (revision := present.hexdigest()[:16]):
        start = after = 0
    end = head.next_seq
    oldest = max(0, end - length)
    start = max(start, oldest)
    envelope = plots.Envelope(start, end, width, plots.signal_count(kernels))
    if start < end:
        async for block, result in node.plot_monitors.results(stream.log, kernels, start, end, slowness):
            envelope.add(block.seq, *plots.tables(block.samples, result))
    events, after, _ = await plots.events_between(node.store, name, oldest, SEQ_LIMIT, after)
    news = {"revision": revision, "start": oldest, "end": end, "events": events, "after": after}
    return JSONResponse(layout | news | envelope.document())


@router.get("/alarms/{id}/plot")
async def get_alarm_plot(id: AlarmId, node: TheNode) -> JSONResponse:
    """An alarm's recording, with what its stream's present kernels make of it, if the stream is there."""
    await node.committer.flush()
    await node.alarms.get(id)  # refuses an id that is no alarm's
    event, clip = await node.alarms.event(id), await node.store.clip(id)
    if not (event and clip):
        raise NotFound("no_recording", f"The recording of alarm {id} is older than --alarm-retention.")
    alarm = raised_by(event)  # as it was then, whatever has become of it
    events, _, since = await plots.events_between(node.store, alarm.stream, clip.start, clip.end, alarm=id)
    width = math.ceil((clip.end - clip.start) / plots.BUCKETS)
    if "deleted" in since or alarm.stream not in node.streams.entries:
        plot = await _channels_only(node.store, id, clip, width) | {"since": "deleted"}
    else:
        stream = node.streams.get(alarm.stream)
        monitor = await monitor_for_history(node.store, stream.log, stream.kernels, clip.start)
        plot = await _with_estimates(node.store, alarm, clip, width, monitor)
        plot["since"] = "changed" if "changed" in since else None
    plot["alarm"] = alarm.model_dump(mode="json")
    return JSONResponse(plot | {"width": width, "start": clip.start, "end": clip.end, "events": events})


async def _with_estimates(store: Store, alarm: Alarm, clip: Clip, width: int, monitor: Monitor) -> Document:
    """Plot a clip's samples with their estimates, and give the estimates at the moment of the alarm."""
    kernels = monitor.kernels.with_thresholds(monitor.thresholds)
    envelope = plots.Envelope(clip.start, clip.end, width, plots.signal_count(kernels))
    moment: Document = {"estimates": {}, "ratios": {}}
    async for block, result in replayed(store.clip_samples(alarm.id), monitor, clip.start, clip.end):
        envelope.add(block.seq, *plots.tables(block.samples, result))
        if block.seq <= alarm.seq < block.end:
            row = result.estimates[alarm.seq - block.seq]
            moment["estimates"] = dict(zip(kernels.estimate_names, plots.nullable(row), strict=True))
            if kernels.thresholds_move:  # ratios and totals may then rest on samples from before the clip
                limits = plots.nullable(result.thresholds[alarm.seq - block.seq])
                moment["present_thresholds"] = dict(zip(kernels.estimate_names, limits, strict=True))
            else:
                moment["ratios"] = ratios_by_name(kernels, result.ratios[alarm.seq - block.seq])
    return plots.signals(kernels) | envelope.document() | {"moment": moment}


async def _channels_only(store: Store, id: int, clip: Clip, width: int) -> Document:
    """Plot a clip's samples alone, because its stream is deleted and so there are no kernels."""
    keys = tuple(clip.layout["channels"])
    envelope = plots.Envelope(clip.start, clip.end, width, len(keys))
    async for block in joined(store.clip_samples(id), keys, clip.end):
        envelope.add(block.seq, block.samples)
    return envelope.document() | {
        "step": clip.layout["step"],
        "estimates": [],
        "channels": [{"name": key, "unit": ""} for key in keys],
        "ratios": [],
        "moment": {"estimates": {}, "ratios": {}},
    }
