"""The routes under /v1/demo, which only the demo's service has."""

from typing import Any

from fastapi import APIRouter, HTTPException

from faultwave_cli.demo.plant import SimulatedPlant


def switch_routes(plants: dict[str, SimulatedPlant], speed: float) -> APIRouter:
    """Make the routes that show and set the plants' switches. `plants` may be filled later."""
    router = APIRouter(prefix="/v1/demo", tags=["demo"])

    @router.get("")
    async def get_demo() -> dict[str, Any]:
        """Each fault's switch. `wait` is the wall-clock seconds until it changes, for the `cause` given."""
        return {
            "speed": speed,
            "switches": [each for plant in plants.values() for each in _switches(plant, speed)],
        }

    @router.post("/{stream}/{fault}/{position}", status_code=202)
    async def switch_fault(stream: str, fault: str, position: str) -> dict[str, Any]:
        """Switch a fault `on` or `off`, as soon as the model's dwell has passed since the last change."""
        if stream not in plants or fault not in plants[stream].switches or position not in ("on", "off"):
            raise HTTPException(404)
        plants[stream].request(fault, position == "on")
        return await get_demo()

    return router


def _switches(plant: SimulatedPlant, speed: float) -> list[dict[str, Any]]:
    plan = plant.plan()
    return [
        {
            "stream": plant.name,
            "name": switch.name,
            "description": switch.description,
            "on": switch.on,
            "cause": switch.cause if switch in plan else None,
            "wait": (plan[switch] - plant.now) / speed if switch in plan else None,
        }
        for switch in plant.switches.values()
    ]
