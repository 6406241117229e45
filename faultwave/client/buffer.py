"""The samples that the service has yet to acknowledge. It does no I/O."""

from collections import deque

_Run = tuple[int, memoryview]  # consecutive rows: the first one's seq, and their bytes


class SendBuffer:
    """Holds a producer's rows as bytes from when they are added until they are acknowledged or dropped."""

    def __init__(self, start: int, channels: int) -> None:
        self.next_seq = start
        self.acknowledged = start
        self.furthest = start  # the end of all that was ever sent
        self.held = 0  # rows
        self.dropped = 0
        self._row_bytes = 8 * channels
        self._sent: deque[_Run] = deque()
        self._unsent: deque[_Run] = deque()
        self._dropped_after_sending: deque[range] = deque()  # these may have arrived

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    @property
    def awaits_ack(self) -> bool:
        """Whether any row that was sent has yet to be acknowledged."""
        return bool(self._sent or self._dropped_after_sending)

    def add(self, rows: memoryview) -> None:
        count = len(rows) // self._row_bytes
        self._unsent.append((self.next_seq, rows))
        self.next_seq += count
        self.held += count

    def frame(self, most_bytes: int) -> bytes:
        """Return a binary frame of the next unsent rows, and count them as sent.

        It has at least one row, and ends at a gap.
        """
        first = end = self._unsent[0][0]
        limit = first + max(1, (most_bytes - 8) // self._row_bytes)
        runs = []
        while self._unsent and self._unsent[0][0] == end < limit:
            runs.append(self._take(self._unsent, limit - end))
            end = self._span(runs[-1]).stop
        self._sent += runs
        self.furthest = max(self.furthest, end)
        return _frame(first, *(rows for _, rows in runs))

    def acknowledge(self, next_seq: int) -> None:
        """Release the rows before `next_seq`, which the service has stored."""
        self.acknowledged = max(self.acknowledged, next_seq)
        self.held -= sum(len(self._span(run)) for run in self._take_before(self._sent, next_seq))
        while self._dropped_after_sending and self._dropped_after_sending[0].stop <= next_seq:
            self._dropped_after_sending.popleft()

    def rewind(self, next_seq: int) -> bytes | None:
        """Prepare to send again from `next_seq`, where a new connection's hello says that the stream is.

        Earlier rows have arrived, but stay held until they are acknowledged. If there are any, the frame that
        is returned repeats the last of them, which makes the service send that acknowledgement.
        """
        self.dropped += sum(
            len(range(max(span.start, next_seq), span.stop)) for span in self._dropped_after_sending
        )
        self._dropped_after_sending.clear()
        self._unsent = self._sent + self._unsent
        self._sent = self._take_before(self._unsent, next_seq)
        if not self._sent:
            return None
        last = self._sent[-1]
        return _frame(self._span(last)[-1], last[1][-self._row_bytes :])

    def drop_oldest(self, count: int) -> None:
        """Give up the oldest rows to make room.

        One that was sent counts as dropped only if it did not arrive.
        """
        self.held -= count
        while count:
            was_sent = bool(self._sent)
            span = self._span(self._take(self._sent or self._unsent, count))
            count -= len(span)
            if was_sent:
                self._dropped_after_sending.append(span)
            else:
                self.dropped += len(span)

    def _span(self, run: _Run) -> range:
        return range(run[0], run[0] + len(run[1]) // self._row_bytes)

    def _take(self, runs: deque[_Run], most_rows: int) -> _Run:
        """Remove and return the first run, or its first `most_rows` rows."""
        seq, rows = runs.popleft()
        size = most_rows * self._row_bytes
        if len(rows) > size:
            runs.appendleft((seq + most_rows, rows[size:]))
        return seq, rows[:size]

    def _take_before(self, runs: deque[_Run], seq: int) -> deque[_Run]:
        """Remove and return all rows before a seq."""
        taken: deque[_Run] = deque()
        while runs and runs[0][0] < seq:
            taken.append(self._take(runs, seq - runs[0][0]))
        return taken


def _frame(seq: int, *rows: memoryview) -> bytes:
    return b"".join([seq.to_bytes(8, "little"), *rows])
