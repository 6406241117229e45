"""A variant of uvicorn's WebSocket protocol that saves two system calls for each frame."""

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol


class SocketProtocol(WebSocketsSansIOProtocol):
    """uvicorn stops reading after every message, and resumes once the application has taken it.

    That is a tenth of the cost of a frame. Here reading stops only when a second message finds the first
    still waiting, which holds a fast producer back just as well.
    """

    def send_receive_event_to_app(self) -> None:
        if self.read_paused or not self.queue.empty():
            super().send_receive_event_to_app()
            return
        self.read_paused = True  # so that it sees no need to pause
        try:
            super().send_receive_event_to_app()
        finally:
            self.read_paused = False
