"""The routes that feed the dashboard's plots. Their answers change with the page, so they are not public."""

import math
import time
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse

from faultwave import Monitor
from faultwave.monitoring.ratios import ratios_by_name
from faultwave.monitoring.saved_state import warm_monitor_start
from faultwave.monitoring.slowness import slowed
from service.alarms.alarm import Alarm, raised_by
from service.api.incidents import story_of
from service.api.requests import LARGEST_ID, TheNode
from service.api.routes.alarms import AlarmId
from service.errors import NotFound, Refusal
from service.history import plots
from service.history.estimates import monitor_for_history, past_results
from service.history.timeline import Timeline, clock_of
from service.protocol.frames import SEQ_LIMIT
from service.storage.interface import Clip, Document, Head, Store
from service.streams.checkpoint import slowness_in
from service.streams.envelope.clock import Clock, Stretch
from service.streams.known import KnownStream
from service.streams.replay import joined, replayed

router = APIRouter(prefix="/v1", include_in_schema=False)

UnixTime = Annotated[float, Query(ge=0, le=1e11, allow_inf_nan=False)]
# The past is worked out from samples only where the history is too coarse, and where that is quick.
_LONGEST_REPLAY, _MOST_REPLAYED = 900.0, 300_000  # seconds, samples
_WIDEST_MARGIN = 6 * 3600.0  # seconds before and after an old incident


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
    layout = _layout(stream, head)
    if revision != (revision := plots.digest([layout["layout"], span])):
        start = after = 0
    end = head.next_seq
    oldest = max(0, end - length)
    start = max(start, oldest)
    envelope = plots.Envelope(start, end, width, plots.signal_count(kernels))
    if start < end:
        async for block, result in node.history_monitors.results(stream.log, kernels, start, end, slowness):
            envelope.add(block.seq, *plots.tables(block.samples, result))
    events, after, _ = await plots.events_between(node.store, name, oldest, SEQ_LIMIT, after)
    clock = await clock_of(node.store, stream.log, head, kernels.step)
    dates = plots.dated(clock, oldest, end, width)
    since, until = dates["range"]
    dates["range"] = [min(since, until - span / 20), until]  # a young stream's samples fill the plot
    row = await plots.stored_row(node.store, stream.log, kernels, end - 1)
    ratios = (await node.placement.status(name)).ratios if layout["line"] else {}
    news = {
        "revision": revision,
        "span": span,
        "spans": choices,
        "start": oldest,
        "end": end,
        "events": plots.placed(events, clock),
        "after": after,
        "latest": None if row is None else plots.nullable(row),
        "grade_line": plots.head_along(kernels, row, ratios),
    }
    return JSONResponse(layout | news | dates | envelope.document())


@router.get("/streams/{name}/plot/past")
async def get_past_plot(name: str, node: TheNode, start: UnixTime, end: UnixTime) -> JSONResponse:
    """The plot between two times: of the stored samples if it is short and they are kept, else of the
    history.
    """
    if end - start < 1e-3:
        raise Refusal("bad_request", "`start` must lie at least a millisecond before `end`.", "start")
    stream, store = node.streams.get(name), node.store
    if running := node.placement.running.get(name):
        await node.envelopes.save([running])
    kernels, head = stream.kernels, await store.head(stream.log)
    timeline = await Timeline.open(store, stream.log, kernels)
    runs = timeline.clock.seqs_between(start, end, head.next_seq)
    first, last = (runs[0][0], runs[-1][1]) if runs else (0, -1)
    short = len(runs) == 1 and end - start <= _LONGEST_REPLAY and last - first <= _MOST_REPLAYED
    needed = warm_monitor_start(kernels, first)
    if short and await plots.stored_row(store, stream.log, kernels, needed) is not None:
        width = math.ceil((last - first) / plots.BUCKETS)
        envelope = plots.Envelope(first, last, width, plots.signal_count(kernels))
        async for block, result in past_results(store, stream.log, kernels, first, last):
            envelope.add(block.seq, *plots.tables(block.samples, result))
        plot = envelope.document() | plots.dated(timeline.clock, first, last, width) | {"source": "samples"}
    else:
        plot = plots.from_history(await timeline.between(start, end))
    events, _, _ = await plots.events_between(store, name, first, last)
    frame = {"layout": _layout(stream, head)["layout"], "range": [start, end]}
    return JSONResponse(plot | frame | {"events": plots.placed(events, timeline.clock)})


def _layout(stream: KnownStream, head: Head) -> Document:
    """What labels a stream's plots. `layout` changes whenever the page must set them up anew."""
    signals = plots.signals(slowed(stream.kernels, slowness_in(head.checkpoint, stream.kernels)))
    return signals | {"layout": plots.digest([stream.log, head.checkpoint.get("setup"), signals])}


@router.get("/alarms/{id}/plot")
async def get_alarm_plot(id: AlarmId, node: TheNode) -> JSONResponse:
    """An alarm's `timeline`, the times of the whole `incident`, and the plot of its recording, if that is
    kept.

    The estimates are what its stream's present kernels make of the recording, if the stream is there.
    """
    await node.committer.flush()
    story = await story_of(store := node.store, whole := await node.alarms.get(id))
    event, clip = await node.alarms.event(id), await store.clip(id)
    alarm = raised_by(event) if event else whole  # as it was then, whatever has become of it
    start, end = (clip.start, clip.end) if clip else (alarm.seq, alarm.seq + 1)
    events, _, since = await plots.events_between(store, alarm.stream, start, end, alarm=id)
    width = math.ceil((end - start) / plots.BUCKETS)
    if "deleted" in since or alarm.stream not in node.streams.entries:
        if not clip:
            raise NotFound("no_recording", f"The stream of alarm {id} is deleted, and no recording is kept.")
        plot = await _channels_only(store, id, clip, width) | {"since": "deleted"}
        sampled = datetime.fromisoformat(alarm.sample_time or alarm.time).timestamp()
        clock, seqs = Clock([Stretch(alarm.seq, sampled, clip.layout["step"], False)]), (start, end)
    else:
        stream = node.streams.get(alarm.stream)
        kernels, head = stream.kernels, await store.head(stream.log)
        if clip:
            monitor = await monitor_for_history(store, stream.log, kernels, start)
            plot = await _with_estimates(store, alarm, clip, width, monitor)
        else:
            empty = plots.Envelope(0, 0, width, plots.signal_count(kernels)).document()
            plot = _layout(stream, head) | empty | {"moment": {"estimates": {}, "ratios": {}}}
        plot["since"] = "changed" if "changed" in since else None
        clock = await clock_of(store, stream.log, head, kernels.step)
        # Without a recording there is only the history, which grows coarser with age.
        age = time.time() - clock.time_of(alarm.seq)
        margin = max(kernels.window + kernels.dwell, 0 if clip else min(age / 200, _WIDEST_MARGIN))
        seqs = _around(story, math.ceil(margin / kernels.step), head.next_seq, whole.active)
        story = plots.placed(story, clock)
    return JSONResponse(
        plot
        | plots.dated(clock, start, end, width)
        | {
            "alarm": alarm.model_dump(mode="json"),
            "source": "recording" if clip else None,
            "start": start,
            "end": end,
            "events": plots.placed(events, clock),
            "timeline": story,
            "incident": plots.dated(clock, *seqs, width=1 + (seqs[1] - seqs[0]) // plots.BUCKETS)["range"],
        }
    )


def _around(story: list[Document], margin: int, next_seq: int, active: bool) -> tuple[int, int]:
    """The seqs of an incident, with at least `margin` samples before and after it to show what is usual."""
    seqs = [event["seq"] for event in story] + ([next_seq] if active else [])
    margin = max(margin, (max(seqs) - min(seqs)) // 4)
    return max(0, min(seqs) - margin), min(next_seq, max(seqs) + margin)


async def _with_estimates(store: Store, alarm: Alarm, clip: Clip, width: int, monitor: Monitor) -> Document:
    """Plot a clip's samples with their estimates, and give the estimates at the moment of the alarm."""
    kernels = monitor.kernels.with_thresholds(monitor.thresholds)
    envelope = plots.Envelope(clip.start, clip.end, width, plots.signal_count(kernels))
    moment: Document = {"estimates": {}, "ratios": {}}
    sample = None
    async for block, result in replayed(store.clip_samples(alarm.id), monitor, clip.start, clip.end):
        envelope.add(block.seq, *plots.tables(block.samples, result))
        if block.seq <= alarm.seq < block.end:
            sample = block.samples[alarm.seq - block.seq]
            row = result.estimates[alarm.seq - block.seq]
            moment["estimates"] = dict(zip(kernels.estimate_names, plots.nullable(row), strict=True))
            if kernels.thresholds_move:  # ratios and totals may then rest on samples from before the clip
                limits = plots.nullable(result.thresholds[alarm.seq - block.seq])
                moment["present_thresholds"] = dict(zip(kernels.estimate_names, limits, strict=True))
            else:
                moment["ratios"] = ratios_by_name(kernels, result.ratios[alarm.seq - block.seq])
    heads = plots.head_along(kernels, sample, alarm.details.get("ratios") or moment["ratios"])
    return plots.signals(kernels) | envelope.document() | {"moment": moment, "grade_line": heads}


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
