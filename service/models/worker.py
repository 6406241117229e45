"""The process that does one task on a model or a recording, started by `service.models.designer`.

Its arguments are the task, its limit of memory in bytes, and what to try if that is not enough. It must not
import from `service`.
Standard input brings a line with the input's size, then the input. Standard output takes lines of JSON:
any number with `progress`, then one with `error` or with `size`, which that many bytes of result follow.
"""

import json
import os
import sys
import threading
from pathlib import Path
from typing import BinaryIO


def _report(output: BinaryIO, content: bytes = b"", **fields: object) -> None:
    output.write(json.dumps(fields).encode() + b"\n" + content)
    output.flush()


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the pipes from and to the service off standard input and output, and return them."""
    requests, output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, NumPy's and SciPy's libraries inspect standard input as they load. They would wait for
    # ever behind a thread that is reading it.
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    # Whatever a solver prints must not get among the reports.
    os.dup2(2, 1)
    return requests, output


def _end_with_service(requests: BinaryIO) -> None:
    """Exit as soon as the service has gone."""
    os.read(requests.fileno(), 1)  # returns when the pipe closes, also if the service was killed
    os._exit(1)


def _limit_memory(most_bytes: int) -> None:
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if not 0 <= soft <= most_bytes:
            resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, hard))


def _work_on_recording(task: str, source: bytes, output: BinaryIO) -> bytes:
    from faultwave import FaultwaveError
    from kernels_offline import ModelError
    from kernels_offline.commissioning.tasks import TASKS

    job = json.loads(source)
    path = Path(job["path"])
    try:
        result = TASKS[task](
            path, job, lambda step, share: _report(output, progress={"step": step, "share": share})
        )
    except ModelError:
        raise
    except FaultwaveError as error:
        # The user knows the file by its name, and not by the service's folder.
        raise FaultwaveError(str(error).replace(f"{path.parent}{os.sep}", "")) from error
    return json.dumps(result, allow_nan=False).encode()


def _perform(task: str, source: bytes, output: BinaryIO) -> bytes:
    """Do the task, and return the file that it makes."""
    if task not in ("check", "design", "report"):
        return _work_on_recording(task, source, output)
    if task == "report":
        from faultwave import Kernels
        from kernels_offline.analysis.report import report_html

        return report_html(Kernels.from_bytes(source)).encode()

    from kernels_offline import design
    from kernels_offline.model.load import parse_model

    model = parse_model(source)
    if task == "check":
        return b""
    return design(model, progress=lambda message: _report(output, progress=message)).to_bytes()


def main(task: str, most_bytes: int, cure: str) -> None:
    if hasattr(os, "nice"):
        os.nice(10)
    requests, output = _take_pipes()
    source = requests.read(int(requests.readline()))
    threading.Thread(target=_end_with_service, args=[requests], daemon=True).start()

    _limit_memory(most_bytes)
    # Imported only now, so that this too runs at low priority.
    from faultwave import FaultwaveError
    from kernels_offline import ModelError
    from kernels_offline.documents.locate import line_of

    try:
        content = _perform(task, source, output)
    except ModelError as error:
        _report(output, error=str(error), key=error.key, line=line_of(error, source))
    except FaultwaveError as error:
        _report(output, error=str(error))
    except MemoryError:
        _report(output, error=f"The {task} ran out of memory. Try {cure}.")
    else:
        _report(output, content, size=len(content))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
