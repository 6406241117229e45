"""The routes under /v1/examples.

They run in threads and import late, as the offline package would slow the start and stall the event loop.
"""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from service.errors import NotFound

router = APIRouter(prefix="/v1/examples", tags=["models"])


class ExampleList(BaseModel):
    """The names of the bundled model files."""

    examples: list[str]


@router.get("")
def list_examples() -> ExampleList:
    from kernels_offline import examples

    return ExampleList(examples=list(examples.names()))


@router.get("/{name}", response_class=PlainTextResponse)
def get_example(name: str) -> str:
    """A bundled model file."""
    from kernels_offline import examples

    if name not in examples.names():
        raise NotFound(
            "no_example", f"There is no example {name!r}. Choose from {', '.join(examples.names())}."
        )
    return examples.text(name)
