import json
import logging
from contextlib import contextmanager

import pytest

from service.logs import configure_logs
from service.settings import Settings
from tests.service.support import faulty

COMMENT = "one\ntwo\u2028three\x1b[0m"


@contextmanager
def configured(**settings):
    root = logging.getLogger()
    handlers, level, root.handlers = root.handlers, root.level, []
    configure_logs(Settings(**settings))
    try:
        yield
    finally:
        root.handlers = handlers
        root.setLevel(level)
        logging.getLogger("service").setLevel(logging.NOTSET)
        logging.captureWarnings(False)


async def test_alarms_and_actions_are_logged_as_json_and_libraries_stay_quiet(api, capsys):
    with configured(log_level="DEBUG"):
        await api.feed(faulty())
        (alarm,) = (await api.read("alarms"))["alarms"]
        await api.post(f"/v1/alarms/{alarm['id']}/acknowledge", json={"by": "Operator", "comment": COMMENT})
    records = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    raised, cleared, action = (record for record in records if record.get("alarm") == alarm["id"])
    assert (raised["level"], raised["change"], cleared["change"]) == ("warning", "raised", "cleared")
    assert (action["by"], action["comment"]) == ("Operator", COMMENT)
    assert all(each["logger"].startswith("service") for each in records if each["level"] in ("debug", "info"))


@pytest.mark.parametrize("format", ["json", "text"])
def test_a_record_is_one_line(format, capsys):
    logger = logging.getLogger("service.example")
    with configured(log_format=format, log_level="error"):
        logger.warning("Too slight.")
        logger.error("%s", COMMENT, exc_info=ValueError("the cause"), extra={"fields": {"by": COMMENT}})
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable() and "the cause" in line and line.startswith("{") == (format == "json")
