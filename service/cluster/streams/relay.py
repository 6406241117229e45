"""Carries readings to the node that runs their stream, so that sources on several nodes do not move it."""

import numpy as np

from service.cluster.messenger import Messenger
from service.cluster.streams.directory import Directory
from service.cluster.streams.remote import RemoteStream
from service.errors import Conflict
from service.protocol.readings import Readings, Receipt
from service.storage.interface import Document, Store

_PROBE_SECONDS, _ANSWER_SECONDS = 0.5, 8.0
_READING_BYTES = 32


class Relay:
    """Both ends of the message `readings`. Its answer comes once the owner has stored them."""

    def __init__(self, directory: Directory, store: Store, messenger: Messenger) -> None:
        self._directory, self._store, self._messenger = directory, store, messenger
        messenger.handlers["readings"] = self._on_readings

    async def owner_of(self, remote: RemoteStream) -> str | None:
        """The node that says that it runs a stream, if there is one."""
        if await self._holds(asked := remote.owner, remote):
            return asked
        writer = (await self._store.head(remote.known.log)).writer
        if writer == asked or not await self._holds(writer, remote):
            return None
        remote.owner = writer
        return writer

    async def send(self, owner: str, remote: RemoteStream, readings: Readings | None) -> Receipt | None:
        """Have the owner take readings, or with None forget its own.

        The result is None if it did not answer.
        """
        if readings is None:
            return await self._ask(owner, remote, table=None)
        table = np.column_stack([readings.channels, readings.times, readings.values, readings.qualities])
        # A body may need several messages. In the order of time, none makes the next one late.
        table = table[np.argsort(readings.times, kind="stable")].astype("<f8")
        most = max(1, self._messenger.connection.largest // 2 // _READING_BYTES)
        total = Receipt()
        for first in range(0, max(1, len(table)), most):
            receipt = await self._ask(
                owner,
                remote,
                table=table[first : first + most].tobytes(),
                names=readings.names,
                receipt={} if first else readings.receipt.model_dump(),
            )
            if receipt is None:
                return None
            total.extend(receipt)
        return total

    async def _holds(self, node: str, remote: RemoteStream) -> bool:
        known = remote.known
        return bool(
            await self._messenger.ask(node, "holds", _PROBE_SECONDS, stream=known.name, log=known.log)
        )

    async def _ask(self, owner: str, remote: RemoteStream, **fields: object) -> Receipt | None:
        which = {"stream": remote.known.name, "log": remote.known.log}
        if not (answer := await self._messenger.ask(owner, "readings", _ANSWER_SECONDS, **which, **fields)):
            return None
        if "refusal" in answer:
            raise Conflict(*answer["refusal"])
        return Receipt(**answer)

    async def _on_readings(self, message: Document) -> Document | None:
        if not (stream := self._directory.running_stream(message)):
            return None
        if message["table"] is None:
            await stream.intake.reset()
            return Receipt().model_dump()
        channels, times, values, qualities = np.frombuffer(message["table"], "<f8").reshape(-1, 4).T
        names, receipt = tuple(message["names"]), Receipt(**message["receipt"])
        readings = Readings(
            names, channels.astype(np.intp), times, values, qualities.astype(np.intp), receipt
        )
        try:
            return (await stream.intake.post(readings)).model_dump()
        except Conflict as conflict:
            return {"refusal": [conflict.code, str(conflict)]}
