"""The model files that ship with the package."""

from importlib import resources

from kernels_offline.errors import ModelError


def names() -> tuple[str, ...]:
    """Return the names of the bundled examples."""
    files = (file.name for file in resources.files(__name__).iterdir())
    return tuple(sorted(file.removesuffix(".yaml") for file in files if file.endswith(".yaml")))


def text(name: str) -> str:
    """Return the model file of a bundled example."""
    if name not in names():
        raise ModelError(f"there is no bundled example {name!r}; choose from {', '.join(names())}")
    return resources.files(__name__).joinpath(f"{name}.yaml").read_text(encoding="utf-8")
