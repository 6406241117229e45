"""From an error's key to its line in the file."""

import re
from contextlib import suppress

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, SequenceNode

from kernels_offline.errors import ModelError


def line_of(error: ModelError, source: bytes) -> int | None:
    """Return the line of an error's key, counted from 1.

    A missing key gets the line of its nearest parent.
    """
    if stated := re.match(r"line (\d+)", str(error)):
        return int(stated[1])
    line, rest = None, f".{error.key}"
    with suppress(YAMLError, RecursionError):
        node = YAML(typ="safe", pure=True).compose(source) if error.key else None
        while isinstance(node, MappingNode | SequenceNode):
            if isinstance(node, MappingNode):
                steps = [(f".{name.value}", name, item) for name, item in node.value]
            else:
                steps = [(f"[{index}]", item, item) for index, item in enumerate(node.value)]
            fitting = [step for step in steps if re.match(re.escape(step[0]) + r"($|[.\[])", rest)]
            if not fitting:
                break
            text, place, node = max(fitting, key=lambda step: len(step[0]))
            line, rest = place.start_mark.line + 1, rest.removeprefix(text)
    return line
