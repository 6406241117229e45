import re
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.service.support import PATIENCE, faulty

EXAMPLES = Path(__file__).parents[2] / "deploy/prometheus"
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")


def promtool(arguments, text=""):
    command = ["promtool", *arguments.split()]
    done = subprocess.run(command, input=text, cwd=EXAMPLES, text=True, capture_output=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
async def scrape(api):
    await api.create("idle")
    await api.feed(faulty()[:110])
    await api.read("alarms")
    return (await api.get("/metrics")).raise_for_status().text


async def test_metrics_agree_with_the_stream(api, scrape):
    values = {
        (sample.name.removeprefix("faultwave_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(scrape)
        for sample in family.samples
    }
    assert values["stream_samples_total", "s"] == 110
    assert values["estimate", "f", "s"] == (await api.read("streams/s"))["estimates"]["f"]
    assert values["threshold", "f", "s"] == values["verdict", "f", "isolated", "s"] == 1
    assert values["stream_quality", "good", "s"] == values["stream_quality", "blind", "idle"] == 1
    assert values["alarms_active", "isolated"] == values["alarms_unacknowledged", "isolated"] == 1
    assert values["alarms_active", "detected"] == values["store_failing",] == 0
    assert ("estimate", "f", "idle") not in values and ("stream_lag_seconds", "idle") not in values


def test_the_rules_use_only_metrics_that_exist(scrape):
    used = set(re.findall(r"faultwave_\w+", (EXAMPLES / "rules.yml").read_text()))
    assert used and used <= set(re.findall(r"# TYPE (\w+)", scrape))


@needs_promtool
def test_promtool_accepts_the_metrics(scrape):
    promtool("check metrics", scrape)


@needs_promtool
@pytest.mark.parametrize(
    "arguments",
    ["check rules rules.yml", "test rules rules.test.yml", "check config --syntax-only prometheus.yml"],
)
def test_promtool_accepts_the_examples(arguments):
    promtool(arguments)
