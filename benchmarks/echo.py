"""The least that a FastAPI service can do with a frame: send it back. It is served as Faultwave is."""

import asyncio
import json
from contextlib import suppress

import uvicorn
from fastapi import FastAPI, WebSocket, WebSocketDisconnect

from service.server import listen, uvicorn_config
from service.settings import read_settings

app = FastAPI()


@app.websocket("/v1/streams/{name}/ingest")
async def echo(socket: WebSocket) -> None:
    await socket.accept()
    with suppress(WebSocketDisconnect):
        while True:
            await socket.send_bytes(await socket.receive_bytes())


if __name__ == "__main__":
    settings = read_settings(port="0")
    with listen(settings) as listener:
        print(json.dumps({"url": f"http://127.0.0.1:{listener.getsockname()[1]}"}), flush=True)
        asyncio.run(uvicorn.Server(uvicorn_config(app, settings)).serve([listener]))
