"""From the bytes of a YAML or JSON file to plain mappings, lists, numbers and text."""

import codecs
import json
import re
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from faultwave.text import encodable
from kernels_offline.documents.values import child, describe
from kernels_offline.errors import ModelError

MAX_BYTES = 4 << 20
MAX_VALUES = 200_000  # with every alias written out
MAX_DEPTH = 40
_COMMENT = re.compile(r"""(?m)^\s*#.*| #[^"'\n]*$""")
_TOO_DEEP = f"the file is nested more than {MAX_DEPTH} deep, or an alias refers to itself; flatten it"


def parse_document(data: str | bytes) -> dict[str, Any]:
    """The mapping that a YAML 1.2 or JSON text holds, in UTF-8, UTF-16 or UTF-32."""
    if len(data) > MAX_BYTES:
        raise ModelError(f"the file is larger than the limit of {MAX_BYTES >> 20} MiB; is it a recording?")
    text = (data if isinstance(data, str) else decode(data)).lstrip("\ufeff")
    # Text pasted from a page brings no-break spaces, which nobody can see or means.
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")
    try:
        document = _parse_json(text) if re.match(r'\s*\{\s*"', text) else _parse_yaml(text)
    except RecursionError:
        raise ModelError(_TOO_DEEP) from None
    if document is None:
        raise ModelError("the file is empty; it should hold `key: value` lines of YAML, or a JSON object")
    if not isinstance(document, dict):
        raise ModelError(
            f"the file holds {describe(document)}; expected `key: value` lines of YAML, or a JSON object"
        )
    return dict(encodable(document))


def decode(data: bytes) -> str:
    """Return the text of a file, whose encoding is told from its first bytes."""
    # YAML and JSON mark their encoding alike: by a byte-order mark, or by where the first zeros stand.
    encoding = json.detect_encoding(data)
    try:
        return codecs.decode(data, encoding)
    except UnicodeDecodeError as error:
        # Windows code pages differ in their letters, but not in ° and µ; and comments do not count.
        legacy = data.decode("cp1252", errors="replace")
        if encoding == "utf-8" and not re.search(r"[^\x01-\x7f°µ\xa0]", re.sub(_COMMENT, "", legacy)):
            return legacy
        line = error.object[: error.start].count(b"\n") + 1
        raise ModelError(
            f"line {line}: the byte 0x{error.object[error.start]:02x} is not {encoding.upper()} text; "
            "give a YAML or JSON file, saved as UTF-8"
        ) from None


def _parse_json(text: str) -> object:
    """JSON has its own parser, as YAML's stumbles over tabs and escaped surrogate pairs."""
    try:
        return _from_pairs(json.loads(text, object_pairs_hook=tuple, parse_int=_integer), "", 0)
    except json.JSONDecodeError as error:
        try:
            return _parse_yaml(text)  # YAML's flow style may begin just as JSON does
        except ModelError:
            place = f"line {error.lineno}, column {error.colno}"
            raise ModelError(f"{place}: this is not valid JSON: {error.msg}") from None


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 100 else float(digits)  # int() refuses thousands of digits


def _from_pairs(value: object, key: str, depth: int) -> object:
    """Turn JSON objects, parsed as tuples of pairs so that no repeated key is lost, into mappings."""
    if depth > MAX_DEPTH:
        raise ModelError(_TOO_DEEP)
    if isinstance(value, list):
        return [_from_pairs(item, f"{key}[{index}]", depth + 1) for index, item in enumerate(value)]
    if not isinstance(value, tuple):
        return value
    result = {}
    for name, item in value:
        if name in result:
            raise ModelError("this key is given twice; remove or rename one", child(key, name))
        result[name] = _from_pairs(item, child(key, name), depth + 1)
    return result


class _Constructor(SafeConstructor):
    """Leaves as text what only looks like a date, or like YAML 1.1's `=`."""


for _tag in ("timestamp", "value"):
    _Constructor.add_constructor(f"tag:yaml.org,2002:{_tag}", SafeConstructor.construct_yaml_str)


def _parse_yaml(text: str) -> object:
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    yaml.composer.warn_double_anchors = False  # YAML allows an anchor to be reused
    try:
        root = yaml.compose(text)
        if root is None:
            return None
        _measure(root, "", 0, {})
        return yaml.constructor.construct_document(root)
    except ModelError:
        raise
    except MarkedYAMLError as error:
        raise ModelError(_explain(error, text)) from None
    except YAMLError as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        cause = str(error).splitlines()[0]
        raise ModelError(f"line {line}: this is not YAML or JSON text: {cause}") from None
    except (ValueError, TypeError, LookupError, AssertionError) as error:
        # ruamel.yaml lets these through from tags and directives, as in `!!int x` or `%YAML 1.7`.
        raise ModelError(f"this is not valid YAML: {str(error)[:200]}") from None


def _explain(error: MarkedYAMLError, text: str) -> str:
    mark = error.problem_mark or error.context_mark
    message = f"line {mark.line + 1}, column {mark.column + 1}: this is not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        message += f" ({error.context}, from line {error.context_mark.line + 1})"
    if text[mark.index : mark.index + 1] == "\t":
        return f"{message}; use spaces in place of tabs"
    if text.startswith("```", mark.index):
        return f"{message}; remove the Markdown fence"
    return f"{message}; check the indentation, brackets and quotes there"


def _measure(node: Node, key: str, depth: int, sizes: dict[int, int]) -> int:
    """Count the values under a node without writing its aliases out, and refuse repeated keys."""
    if depth > MAX_DEPTH:
        raise ModelError(_TOO_DEEP)
    if id(node) not in sizes:
        size = 1 + sum(_measure(item, place, depth + 1, sizes) for place, item in _children(node, key))
        if size > MAX_VALUES:
            raise ModelError(f"this holds over {MAX_VALUES:,} values, aliases included; use fewer", key)
        sizes[id(node)] = size
    return sizes[id(node)]


def _children(node: Node, key: str) -> list[tuple[str, Node]]:
    if isinstance(node, SequenceNode):
        return [(f"{key}[{index}]", item) for index, item in enumerate(node.value)]
    if not isinstance(node, MappingNode):
        return []
    lines: dict[str, int] = {}
    before: Node | None = None
    for name, item in node.value:
        line = name.start_mark.line + 1
        if not isinstance(name, ScalarNode):
            raise ModelError(f"line {line}: a key must be a name, not a list or a mapping", key)
        if node.flow_style and item.value == "" and (split := _split_number(before, name)):
            raise ModelError(
                f"line {line}: in '{split}', the comma ends the value; write decimals with a point, "
                "and no thousands separator",
                key,
            )
        before = item
        if name.value in lines:
            raise ModelError(
                f"this key is given twice, on lines {lines[name.value]} and {line}; remove or rename one",
                child(key, name.value),
            )
        lines[name.value] = line
    return [(child(key, name.value), item) for name, item in node.value]


def _split_number(value: Node | None, name: ScalarNode) -> str:
    """YAML reads {std: 0,02} as the value 0, and then a key 02."""
    if not isinstance(value, ScalarNode) or value.end_mark.index + 1 != name.start_mark.index:
        return ""
    digits = value.value[-1:].isdigit() and name.value[:1].isdigit() and not name.style
    return f"{value.value},{name.value}" if digits else ""
