"""Measures how full NATS is, and says when writes may be tried again after it was full."""

import time
from contextlib import suppress

from service.errors import StorageError
from service.storage.interface import Document, Space
from service.storage.jetstream.client.connection import NatsConnection
from service.storage.jetstream.client.servers import room_on_servers
from service.storage.jetstream.client.stream import call, with_retries

_MEMORY_SECONDS = 3600.0  # for which a limit that was met is believed, since it may be raised
_RETRY_SECONDS = 20.0  # between attempts to write when no room can be made; longer than an election
_LAG_SECONDS = 5.0  # for which a cluster may go on charging an account for what has been removed
_ENOUGH_SHARE, _ENOUGH_BYTES = 0.05, 32 << 20  # either is room enough to write again
_ASKING_SECONDS, _ASKING_AGAIN_SECONDS = 3600.0, 60.0  # between two questions about the servers' room
_REPORT_SECONDS = 30.0  # for which a server's report of its room may lag
_MARGIN_BYTES = 256 << 20  # ten seconds of the samples of 2,000 plants


class Gauge:
    """Goes by the nearest of three limits: the account's, the configured one, and one that was met.

    NATS tells a client its account's limit, but not the server's. Servers of a cluster must never reach
    theirs, since they then elect no leaders and nothing can be removed. So writes stop at the configured
    limit. If a cluster has neither that nor an account's, one is worked out from the room on its servers.
    """

    def __init__(self, connection: NatsConnection, capacity: int | None) -> None:
        self._connection, self._capacity = connection, capacity
        self._found = 0  # the limit that was worked out, in bytes
        self._ask_at = 0.0  # when to work it out again
        self._met, self._met_at = 0, 0.0  # the bytes that NATS held before it last refused a write, and when
        self._holding = False  # writes are held back for that refusal
        self._lately: list[tuple[float, int]] = []  # when the stored bytes were measured, and how many

    async def knows_limit(self) -> bool:
        """Tell whether a limit is known without having been met."""
        return bool(await self._account_limits() or await self._own_limit())

    async def space(self) -> Space | None:
        limits = await self._account_limits()
        own = self._capacity if limits else await self._own_limit()
        if time.monotonic() > self._met_at + _MEMORY_SECONDS:
            self._met = 0
        if not (limits or own or self._met or self._connection.full):
            return None
        streams = await self._streams()
        stored = sum(size for size, _ in streams)
        if self._lately and stored < (1 - _ENOUGH_SHARE) * self._lately[-1][1]:
            self._ask_at = max(self._ask_at, time.monotonic() + _REPORT_SECONDS)  # or it would seem too low
        self._follow_refusals(stored)
        if own and stored >= own:
            self._connection.full = True
        spaces = [(limit - stored, limit) for limit in (own, self._met) if limit]
        for tier, limit in limits.items():  # an account is charged for each replica
            used = sum(size * replicas for size, replicas in streams if tier in ("", f"R{replicas}"))
            spaces.append((limit - used, limit))
        if not spaces:
            return None
        free, capacity = min(spaces, key=lambda space: space[0] / space[1])
        return Space(max(free, 0), capacity)

    async def _own_limit(self) -> int:
        """Return the configured limit, or else the one that a cluster's room gives, or 0."""
        if self._capacity or not self._connection.client._server_info.get("cluster"):
            return self._capacity or 0
        if time.monotonic() >= self._ask_at:
            self._ask_at = time.monotonic() + _ASKING_AGAIN_SECONDS
            with suppress(StorageError):  # the last one stands
                if room := await room_on_servers(self._connection):
                    streams = await with_retries(self._connection, self._streams)
                    whole = room + sum(size for size, _ in streams)
                    self._found = whole - max(whole // 10, min(whole // 4, _MARGIN_BYTES))
                self._ask_at = time.monotonic() + _ASKING_SECONDS
        return self._found

    def _follow_refusals(self, stored: int) -> None:
        """Learn the limit from a refused write, and let writes go on once there is room.

        A write that follows a pruning may be refused for bytes that are gone. What is left then is not the
        limit: the store would seem full with nothing more to remove, and alarms' clips would be given up. So
        the limit is the most that was stored lately.
        """
        now = time.monotonic()
        self._lately = [each for each in self._lately if each[0] > now - _LAG_SECONDS] or self._lately[-1:]
        self._lately.append((now, stored))
        if not self._connection.full:
            if stored > (1 + _ENOUGH_SHARE) * self._met:
                self._met = 0  # it has been raised
        elif not self._holding:
            self._met = max(1, *(size for _, size in self._lately))
            self._met_at, self._holding = now, True
        elif (
            self._met - stored >= min(_ENOUGH_SHARE * self._met, _ENOUGH_BYTES)
            or now > self._met_at + _RETRY_SECONDS
        ):
            self._connection.full = self._holding = False

    async def _account_limits(self) -> dict[str, int]:
        """Return the account's limits in bytes, by tier, such as R3. One for all streams has no name."""
        account = await call(self._connection, "INFO")
        tiers = {"": account, **account.get("tiers", {})}
        return {name: limit for name, tier in tiers.items() if (limit := tier["limits"]["max_storage"]) > 0}

    async def _streams(self) -> list[tuple[int, int]]:
        """Return the bytes and the replicas of each of the account's streams.

        The account's own total would not do, because in a cluster it lags behind a pruning.
        """
        found: list[Document] = []
        while True:
            page = await call(self._connection, "STREAM.LIST", {"offset": len(found)}, seconds=5)
            if page.get("missing"):
                raise self._connection.unavailable("has a stream without a leader")
            found += page["streams"] or []
            if not page["streams"] or len(found) >= page["total"]:
                return [(each["state"]["bytes"], each["config"]["num_replicas"]) for each in found]
