import json

import pytest

from kernels_offline import ModelError
from kernels_offline.documents.parsing import parse_document

CONTENT = {"name": "Kühler 🌊", "no": [1e-4, "on"], "made": "2024-01-31", "inner": {"a": None}}
YAML = "name: Kühler 🌊\nno: [1e-4, on]  # °C\nmade: 2024-01-31\ninner:\n  a:\n"


@pytest.mark.parametrize("text", [YAML, json.dumps(CONTENT, indent="\t")], ids=["yaml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(text, encoding, newline):
    assert parse_document(text.replace("\n", newline).encode(encoding)) == CONTENT


def test_text_may_keep_its_byte_order_mark():
    assert parse_document("\ufeff" + json.dumps(CONTENT, indent="\t")) == CONTENT


def test_no_break_spaces_are_spaces():
    assert parse_document(YAML.replace(" ", "\xa0")) == CONTENT


def test_flow_style_that_begins_like_json():
    assert parse_document('{"a": 1, b: [x]}') == {"a": 1, "b": ["x"]}


def test_anchors_and_merges():
    assert parse_document("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize("text", ["a:\n  - b: 1\n    b: 2", '{"a": [{"b": 1, "b": 2}]}'])
def test_a_repeated_key_is_named(text):
    with pytest.raises(ModelError, match="twice") as caught:
        parse_document(text)
    assert caught.value.key == "a[0].b"


def bomb(row):
    levels = [f"a{i + 1}: &a{i + 1} " + row.format(", ".join([f"*a{i}"] * 9)) for i in range(12)]
    return "\n".join(["a0: &a0 {x: 1}", *levels])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("a: 1\nb: [1, 2\nc: 3", "line 3.*from line 2"),
        ("a:\n\tb: 1", "line 2.*tabs"),
        ('{\n\t"a": 1\n\t"b": 2}', "line 3.*JSON"),
        ("a: 1\nname: Überdruck".encode("cp1252"), "line 2.*UTF-8"),
        ("a: 1\nb: \x01", "line 2"),
        ("a: 1\n---\nb: 2", "line 2"),
        ("a: *nowhere", "line 1"),
        ("a: !!python/name:math.pi", "line 1"),
        ("a: !!int x", "not valid YAML"),
        ("[1]: 2", "must be a name"),
        ("# nothing", "empty"),
        (b"", "empty"),
        ("```yaml\na: 1\n```", "Markdown"),
        ("- 1", "holds a list"),
        (bomb("[{}]"), "aliases included"),
        (bomb("{{<<: [{}]}}"), "aliases included"),
        ("a: &a [*a]", "refers to itself"),
        ("a:\n" + "- " * 2000, "nested"),
        ('{"a": ' + "[" * 5000, "nested"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_errors_give_the_place_and_the_cause(data, cause):
    with pytest.raises(ModelError, match=cause):
        parse_document(data)


def test_a_windows_code_page_is_read_where_it_cannot_be_misread():
    data = "# Wärmetauscher\nunit: °C  # außen\n".encode("cp1252")
    assert parse_document(data) == {"unit": "°C"}


@pytest.mark.parametrize("number", ["0,02", "1,5e-3", "0,4 m"])
def test_a_decimal_comma_between_braces_is_named(number):
    with pytest.raises(ModelError, match=f"H: line 2: in '{number}', .* decimals with a point"):
        parse_document(f"name: x\nH: {{offset: 1,std: {number}, unit: m}}")
