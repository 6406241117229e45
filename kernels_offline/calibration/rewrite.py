"""Writing new values into a model file, and leaving the rest as its author wrote it."""

import io
import json
import re
from collections.abc import Mapping
from typing import Any, TypeAlias, TypeGuard

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap
from ruamel.yaml.error import CommentMark, YAMLError
from ruamel.yaml.tokens import CommentToken

from kernels_offline.documents.parsing import parse_document
from kernels_offline.errors import ModelError

Changes: TypeAlias = dict[tuple[str, ...], Any]  # the new value at each path of keys


def changed(document: Mapping[str, Any], changes: Changes) -> dict[str, Any]:
    """A copy of the document with the changes made."""
    result = dict(document)
    for path, value in changes.items():
        place = result
        for key in path[:-1]:
            place[key] = dict(place.get(key) or {})
            place = place[key]
        place[path[-1]] = value
    return result


def rewrite(original: bytes, changes: Changes, suffix: str) -> str:
    """Return the changed file.

    It is JSON if the suffix says so, or if it says nothing and the original was.
    """
    text = original.decode(json.detect_encoding(original))
    ending = "\r\n" if "\r\n" in text else "\n"
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")
    wanted = changed(parse_document(text), changes)
    was_json = bool(re.match(r'\s*\{\s*"', text))
    if suffix.lower() == ".json" or (was_json and suffix.lower() not in (".yaml", ".yml")):
        text = json.dumps(wanted, indent=_indent(text), ensure_ascii=False) + "\n"
    else:
        text = (not was_json and _edited(text, changes, wanted)) or plain_yaml(wanted)
    return text.replace("\n", ending)


def _indent(text: str) -> int:
    first = re.search(r"^( +)[^\s#-]", text, re.MULTILINE)
    return max(2, len(first[1])) if first else 2


def _dump(yaml: YAML, tree: object) -> str:
    yaml.width = 100_000
    stream = io.StringIO()
    yaml.dump(tree, stream)
    return stream.getvalue()


def plain_yaml(document: Mapping[str, Any]) -> str:
    """Return the document as YAML, with no comments and no aliases."""
    return _dump(YAML(), json.loads(json.dumps(document)))


def _edited(text: str, changes: Changes, wanted: Mapping[str, Any]) -> str:
    """The text with its comments and layout, or nothing if that would not read back as wanted."""
    yaml = YAML()
    yaml.preserve_quotes = True
    yaml.indent(mapping=_indent(text), sequence=_indent(text) + 2, offset=_indent(text))
    try:
        tree = yaml.load(text)
        for path, value in changes.items():
            _assign(tree, path, value)
        edited = _dump(yaml, tree)
        return edited if parse_document(edited) == wanted else ""
    except (YAMLError, ModelError, ValueError):
        return ""


def _assign(tree: CommentedMap, path: tuple[str, ...], value: object) -> None:
    for depth, key in enumerate(path[:-1]):
        inner = tree.get(key)
        if not isinstance(inner, CommentedMap):
            inner = CommentedMap()
            if depth:
                inner.fa.set_flow_style()
            _put(tree, key, inner)
        elif inner.anchor.value:  # an alias shares this mapping, and must not share the change
            shared, inner = inner, CommentedMap(inner.items())
            inner.fa.set_flow_style() if shared.fa.flow_style() else inner.fa.set_block_style()
            tree[key] = inner
        tree = inner
    _put(tree, path[-1], value)


def _put(tree: CommentedMap, key: str, value: object) -> None:
    if _mappings(old := tree.get(key), CommentedMap) and _mappings(value, dict) and len(old) == len(value):
        # A pipe's sections are edited where they stand, so that their comments stay.
        for entry, new in zip(old, value, strict=True):
            for name in [name for name in new if entry.get(name) != new[name]]:
                _put(entry, name, new[name])
        return
    last = next(reversed(tree), None)
    if key not in tree and (token := tree.ca.items.get(last, [None] * 3)[2]):
        # The lines below a mapping's last entry are stored with it, but introduce what follows the mapping.
        own, _, below = token.value.partition("\n")
        if below and not isinstance(value, Mapping):
            token.value = own + "\n"
            tree.ca.items[key] = [None, None, CommentToken("\n" + below, CommentMark(0)), None]
    if key in tree and isinstance(tree[key], float):
        tree[key] = None  # or the new number would be cut to the digits of the old
    tree[key] = value


def _mappings(value: object, kind: type) -> TypeGuard[list[Any]]:
    return isinstance(value, list) and bool(value) and all(isinstance(item, kind) for item in value)
