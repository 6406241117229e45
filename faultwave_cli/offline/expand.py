"""`faultwave expand`: a template's model in the general form."""

import io
import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from ruamel.yaml import YAML

from faultwave.files import atomic_write, refuse_overwrite
from faultwave_cli.output import JsonOption, ModelArgument, messages, output_is_utf8
from kernels_offline.model.load import FORMAT, build_model, read_document
from kernels_offline.model.uncertain import require_general_tolerances
from kernels_offline.templates.expansion import expand as expand_template


def expand(
    model: ModelArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write it here, not to standard output."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Print a model in the general form, with its template written out."""
    document, default_name = read_document(model)
    cure = "marching is not linear, so it has no general form. `faultwave check` lists all its values"
    linear = build_model(document, default_name).as_linear("`expand`", cure)
    require_general_tolerances(linear)
    general = {"format": FORMAT, "name": linear.name}
    general |= {key: value for key, value in expand_template(document).items() if key not in general}
    text = json.dumps(general, default=str) + "\n"
    if not (as_json or (output and output.suffix.lower() == ".json")):
        ascii_only = output is None and not output_is_utf8()
        # Through JSON, so that no list appears as an alias of another.
        text = "".join(_section(key, value, ascii_only) for key, value in json.loads(text).items())
    if output is None:
        sys.stdout.write(text)
        return
    refuse_overwrite({"the model": model}, {"-o": output})
    with atomic_write(output) as stream:
        stream.write(text)
    messages.print(f"Wrote {output}.")


def _section(key: str, value: object, ascii_only: bool) -> str:
    """As YAML, with a line for each row of a matrix, and a blank line before it unless it is one value."""
    nested = isinstance(value, dict | list)
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = None if nested else False
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.allow_unicode = not ascii_only  # YAML's own escapes load as the same text
    yaml.width = 10_000
    stream = io.StringIO()
    yaml.dump({key: value}, stream)
    return ("\n" if nested else "") + stream.getvalue()
