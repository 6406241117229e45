import asyncio
import sys

from tests.service.support import faulty


async def test_schemathesis_finds_no_server_error(api, tmp_path):
    await api.feed(faulty())
    # Real names and an alarm's id, so that requests get past the look-up.
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.id" = 3\n"query.db" = "s"\n"query.bucket" = "s"\n'
        '[[operations]]\ninclude-path-regex = "streams/"\n'
        'exclude-method = "DELETE"\nparameters = {"path.name" = "s"}\n'
        # Once the stream is deleted, line protocol gets 503 by design, so that Telegraf keeps its batch.
        '[[operations]]\ninclude-path-regex = "/write$"\n'
        'checks.not_a_server_error.expected-statuses = ["2xx", "4xx", "503"]\n'
    )
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"),
        f"{api.base_url}/openapi.json".replace("//openapi", "/openapi"),
        *("--checks", "not_a_server_error", "--phases", "coverage,fuzzing"),
        *("--max-examples", "10", "--seed", "1", "--exclude-operation-id", "put_model"),
        *("--request-timeout", "180"),  # a report is made at a low priority, and so waits on a busy machine
        cwd=tmp_path,
        env={"NO_PROXY": "*"},
        stdout=asyncio.subprocess.PIPE,
    )
    report = (await process.communicate())[0].decode()
    assert process.returncode == 0, report
    assert "passed" in report
