"""Listing what is public: the exported Python, the commands and the routes.

Each listing maps names to descriptions, so that `pinned.differences` accepts a new name and reports a lost
one. The `required` entries are lists, which may not grow: a new requirement would break old callers.
"""

import inspect
import re

import faultwave
import kernels_offline
from tests.releases.running import get, run_python

# Users get instances of these classes from functions, so their constructors are not pinned.
_NOT_CONSTRUCTED = {"Kernels", "Result", "Model", "Simulation"}

# This does what `python -m faultwave_cli COMMAND --help` does, but all commands share one slow start.
_PRINT_HELP = """
import contextlib, io, json, runpy, sys

pages = {}
for command in sys.argv[1:]:
    sys.argv = ["faultwave", *command.split(), "--help"]
    with contextlib.redirect_stdout(io.StringIO()) as page, contextlib.suppress(SystemExit):
        runpy.run_module("faultwave_cli", run_name="__main__")
    pages[command] = page.getvalue()
print(json.dumps(pages))
"""


def exports(release):
    """Describe every exported name, and the producers that the clients hand out."""
    kernels = faultwave.Kernels.load(release / "kernels.npz")
    model = kernels_offline.load_model(release / "model.yaml")
    monitor = faultwave.Monitor(kernels)
    listing = {
        f"{package.__name__}.{name}": _describe(name, getattr(package, name))
        for package in (faultwave, kernels_offline)
        for name in package.__all__
    }
    # No connection is made until a producer is entered.
    url = "http://127.0.0.1:8000"
    with faultwave.BlockingClient(url) as client:
        instances = {
            "faultwave.Kernels": kernels,
            "faultwave.Monitor": monitor,
            "faultwave.Result": monitor.push(kernels.offsets),
            "faultwave.Client.producer()": faultwave.Client(url).producer("line"),
            "faultwave.BlockingClient.producer()": client.producer("line"),
            "kernels_offline.Simulation": kernels_offline.simulate(model, {"duration": 1}),
            "kernels_offline.ModelError": kernels_offline.ModelError("It is wrong."),
        }
        for name, instance in instances.items():
            listing.setdefault(name, {})["members"] = _members(instance)
    # The class says that its other attributes are not public.
    listing["kernels_offline.Model"]["members"] = {"name": _members(model)["name"]}
    return listing


def _describe(name, value):
    if not inspect.isclass(value):
        return _signature(value) if callable(value) else {}
    description = {"members": _members(value)}
    if issubclass(value, Exception):
        description["bases"] = {base.__name__: True for base in value.__mro__[1:-1]}
    if name not in _NOT_CONSTRUCTED and inspect.isfunction(value.__init__):
        description["constructor"] = _signature(value)
    return description


def _members(owner):
    """Describe the public methods and attributes of a class or an instance."""
    kind = owner if inspect.isclass(owner) else type(owner)
    protocols = ("__enter__", "__exit__", "__aenter__", "__aexit__")
    members = {name: {} for name in protocols if hasattr(kind, name)}
    for name in dir(owner):
        if not name.startswith("_") and not hasattr(Exception, name):
            member = getattr(kind, name, None)
            members[name] = _signature(member) if inspect.isroutine(member) and callable(member) else {}
    return members


def _signature(function):
    """Describe how a function can be called. Annotations are left out, since they name internal types."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    described = {}
    for position, each in enumerate(named):
        described[each.name] = {} if each.kind is each.KEYWORD_ONLY else {"position": position}
        if each.kind is not each.POSITIONAL_ONLY:
            described[each.name]["by keyword"] = True
        if each.default is not each.empty:
            described[each.name]["default"] = repr(each.default)
    return {
        "parameters": described,
        "required": [each.name for each in named if each.default is each.empty],
        "awaited": inspect.iscoroutinefunction(function),
    }


def command_names(folder):
    """Return the commands that the help lists, after the empty name that stands for the program itself."""
    listed = _help([""], folder)[""].partition("Commands")[2]
    return ["", *re.findall(r"^│ (\w[\w-]*)", listed, re.MULTILINE)]


def commands(names, folder):
    """Describe the options and the required arguments of these commands, as their help shows them."""
    listing = {}
    for name, page in _help(names, folder).items():
        if not page:
            continue
        rows = re.findall(r"^│ ([* ]{0,4})((?:--?[a-zA-Z][\w-]*[ ,]+)+)", page, re.MULTILINE)
        options = {option: True for _, cell in rows for option in cell.replace(",", " ").split()}
        required = [cell.split()[0] for mark, cell in rows if "*" in mark]
        required += ["an argument"] * len(re.findall(r"^│ \* +\w", page, re.MULTILINE))
        listing[f"faultwave {name}".strip()] = {"options": options, "required": sorted(required)}
    return listing


def _help(names, folder):
    pages = run_python("-c", _PRINT_HELP, *names, folder=folder, COLUMNS="300", TERMINAL_WIDTH="300")
    return {name: re.sub(r"\x1b\[[\d;]*m", "", page) for name, page in pages.items()}


def routes(http):
    """Describe each route that the service documents, with its query and its statuses of success."""
    listing = {}
    for path, operations in get(http, "/openapi.json")["paths"].items():
        for method, operation in operations.items():
            query = [each for each in operation.get("parameters", []) if each["in"] == "query"]
            listing[f"{method.upper()} {re.sub('{[^}]*}', '*', path)}"] = {
                "query": {each["name"]: True for each in query},
                "required": [each["name"] for each in query if each.get("required")],
                "statuses": {status: True for status in operation["responses"] if status.startswith("2")},
            }
    return listing
