"""Removes old samples. Any number of nodes may do so at once.

JetStream drops the old end of a whole stream cheaply, but not that of one subject among many. So what is
still needed there is first copied to the archive.
"""

from functools import partial

from service.storage.jetstream.client.stream import all_of
from service.storage.jetstream.logs.archive import Archive, Span, uncovered
from service.storage.jetstream.logs.commits import CommitLogs
from service.storage.jetstream.logs.records import prefix_of

_FOR_EVER = 2**63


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


async def sweep(logs: CommitLogs, archive: Archive) -> None:
    """Remove the archived samples that are no longer needed."""
    for log in await archive.logs():
        kept = await archive.spans(log)
        needed = await _needed(logs, archive, log)
        for span in kept:
            if not any(map(span.meets, needed)):
                await archive.remove(log, span)


async def _needed(logs: CommitLogs, archive: Archive, log: str) -> list[Span]:
    """Save a log's head, and return the spans that its clips and a restart of its stream need."""
    # The head comes first: a clip that is made after it begins no earlier than its `keep_from`.
    head = await logs.head(log)
    await logs.saved_heads.save(log, head)
    clips = await archive.clips(log)
    return [*clips, Span(head.keep_from, _FOR_EVER)] if head.position else clips


async def _archive_needed(logs: CommitLogs, archive: Archive, cut: int, log: str) -> None:
    """Archive the needed samples of a log that lie in records before the position `cut`."""
    needed = await _needed(logs, archive, log)
    partition = logs.partition_of(log)
    reached = await partition.reached(log, cut)
    going = Span(0, _FOR_EVER if reached is None else reached)
    wanted = [Span(span.start, min(span.end, going.end)) for span in needed if span.meets(going)]
    for span in uncovered(wanted, await archive.spans(log)) if wanted else ():
        async for block in partition.samples(log, span, archived_from=_FOR_EVER):
            await archive.add(log, block)
