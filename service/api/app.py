"""Puts the routes, the sockets and the dashboard together as one application."""

from importlib.metadata import version

from fastapi import FastAPI

from service import dashboard
from service.api import problems, sockets
from service.api.routes import (
    alarms,
    events,
    metrics,
    plots,
    probes,
    recordings,
    streams,
    whoami,
)
from service.api.routes.feeding import influx, readings
from service.api.routes.modelling import commissioning, examples, models
from service.api.routes.past import history
from service.node import Node


def create_app(node: Node) -> FastAPI:
    app = FastAPI(
        title="Faultwave",
        summary="Real-time fault monitoring for plants in which waves travel",
        version=version("faultwave"),
        docs_url=None,
        redoc_url=None,
        responses=problems.RESPONSES,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.node = node
    problems.install(app)
    for module in (
        models,
        examples,
        commissioning,
        streams,
        readings,
        influx,
        plots,
        history,
        events,
        alarms,
        recordings,
        sockets,
        probes,
        metrics,
        whoami,
    ):
        app.include_router(module.router)
    dashboard.install(app)
    schema = app.openapi()
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    schema["security"] = [{"token": []}, {}]
    return app
