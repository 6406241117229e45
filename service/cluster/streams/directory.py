"""Which streams run on this node, and which do not."""

from service.cluster.streams.remote import RemoteStream
from service.storage.interface import Document
from service.streams.known import KnownStream, no_such_stream
from service.streams.stream import Stream


class Directory:
    """Every stream of the cluster, by name. Each is either in `running` or in `remote`.

    A stream gets a new object each time it moves. So code that has waited asks `is_running` or `is_remote`
    whether the object that it holds still stands for the stream.
    """

    def __init__(self) -> None:
        self.running: dict[str, Stream] = {}
        self.remote: dict[str, RemoteStream] = {}

    def names(self) -> set[str]:
        return self.running.keys() | self.remote.keys()

    def all(self) -> list[KnownStream]:
        return [each.known for each in self.running.values()] + [each.known for each in self.remote.values()]

    def find(self, name: str) -> KnownStream | None:
        stream = self.running.get(name) or self.remote.get(name)
        return stream.known if stream else None

    def get(self, name: str) -> KnownStream:
        """Like `find`, but it raises NotFound if there is no such stream."""
        if not (stream := self.find(name)):
            raise no_such_stream(name)
        return stream

    def running_stream(self, message: Document) -> Stream | None:
        """The stream that a message is about, if it runs here. The log tells apart streams of one name."""
        stream = self.running.get(message["stream"])
        return stream if stream and stream.known.log == message["log"] else None

    def is_running(self, stream: Stream) -> bool:
        return self.running.get(stream.known.name) is stream

    def is_remote(self, stream: RemoteStream) -> bool:
        return self.remote.get(stream.known.name) is stream

    def set_running(self, stream: Stream) -> None:
        self.remote.pop(stream.known.name, None)
        self.running[stream.known.name] = stream

    def set_remote(self, stream: RemoteStream) -> None:
        self.running.pop(stream.known.name, None)
        self.remote[stream.known.name] = stream
