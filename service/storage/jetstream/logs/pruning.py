"""Removes old samples. Any number of nodes may do so at once.

JetStream drops the old end of a whole stream cheaply, but not that of one subject among many. So what is
still needed there is first copied to the archive. A full NATS takes no copy, and is thinned instead.
"""

from functools import partial

from service.storage.interface import Head
from service.storage.jetstream.client.stream import StoreFull, all_of
from service.storage.jetstream.logs.archive import Archive, Span, uncovered
from service.storage.jetstream.logs.commits import CommitLogs
from service.storage.jetstream.logs.partition import Partition
from service.storage.jetstream.logs.records import prefix_of

_FOR_EVER = 2**63
_MOST_DELETIONS = 2000  # of one log's messages at a time, since each takes a request


async def prune(logs: CommitLogs, archive: Archive, before: float) -> None:
    """Remove the records stored before this Unix time, after archiving the samples still needed."""
    for partition in logs.partitions:
        stream = partition.stream
        cut = await stream.position_at(before)
        if first := await stream.at(cut):
            cut -= prefix_of(first.data)[0]  # no record is cut in two
        if cut > max((await stream.state())["first_seq"], 1):
            await all_of(map(partial(_archive_needed, logs, archive, cut), await partition.logs()))
            await stream.purge(before=cut)


async def thin(logs: CommitLogs, archive: Archive, before: float) -> None:
    """Remove the records stored before this Unix time that nothing needs, without writing anything."""
    for partition in logs.partitions:
        cut = await partition.stream.position_at(before)
        if cut > (await partition.stream.state())["first_seq"]:
            await all_of(map(partial(_thin_log, logs, archive, partition, cut), await partition.logs()))


async def _thin_log(logs: CommitLogs, archive: Archive, partition: Partition, cut: int, log: str) -> None:
    """Remove a log's records before the position `cut`, but for its head and the samples still needed."""
    stream, subject = partition.stream, partition.subject(log)
    if not (last := await partition.last(log)):
        return
    record, saved = await partition.record(last), await logs.saved_heads.read(log)
    # The last record's clips may have found no room in the archive yet.
    needed = [Span(clip.start, clip.end) for _, _, clip in record.events() if clip] + await archive.clips(log)
    pinned = []  # the positions at which the records that make up the head end
    if not saved.dropped:
        needed.append(Span(record.keep_from, _FOR_EVER))
        pinned = [last.position, record.base] if record.base > saved.head.position else [last.position]
    needed = uncovered(needed, await archive.spans(log))
    cut = min(cut, last.position + 1)

    # What lies before the first record that must stay goes in one request.
    bounds = [cut, *pinned, *[await partition.search(last, span.start) for span in needed[:1]]]
    if not (first := await stream.next(subject, min(bounds))):
        await stream.purge(subject, cut)
        return
    start = first.position - prefix_of(first.data)[0]
    await stream.purge(subject, start)

    unneeded: list[int] = []
    span = Span(0, 0)  # it includes the samples of the record at hand
    async for message in stream.read(subject, start, cut - 1):
        index, count, next_seq = prefix_of(message.data)
        if index == 0:
            span, end = Span(span.end, next_seq), message.position + count - 1
            if len(unneeded) >= _MOST_DELETIONS or (pinned and span.start > record.keep_from):
                break
            if end < cut and end not in pinned and not any(map(span.meets, needed)):
                unneeded += range(message.position, end + 1)
    await all_of(map(stream.delete, unneeded))


async def sweep(logs: CommitLogs, archive: Archive) -> None:
    """Remove the archived samples that are no longer needed."""
    for log in await archive.logs():
        kept = await archive.spans(log)
        try:
            needed = await _needed(archive, log, await logs.head(log))
        except StoreFull:
            continue  # its last events wait for room, which the other logs may give
        for span in kept:
            if not any(map(span.meets, needed)):
                await archive.remove(log, span)


async def _needed(archive: Archive, log: str, head: Head) -> list[Span]:
    """Return the spans that a log's clips and a restart of its stream need."""
    # The head comes first: a clip that is made after it begins no earlier than its `keep_from`.
    clips = await archive.clips(log)
    return [*clips, Span(head.keep_from, _FOR_EVER)] if head.position else clips


async def _archive_needed(logs: CommitLogs, archive: Archive, cut: int, log: str) -> None:
    """Archive the needed samples of a log that lie in records before the position `cut`."""
    head = await logs.head(log)
    await logs.saved_heads.save(log, head)
    needed = await _needed(archive, log, head)
    partition = logs.partition_of(log)
    reached = await partition.reached(log, cut)
    going = Span(0, _FOR_EVER if reached is None else reached)
    wanted = [Span(span.start, min(span.end, going.end)) for span in needed if span.meets(going)]
    for span in uncovered(wanted, await archive.spans(log)) if wanted else ():
        async for block in partition.samples(log, span, archived_from=_FOR_EVER):
            await archive.add(log, block)
