import mimetypes
import re

import pytest

from kernels_offline import examples
from tests.service.support import problem


@pytest.mark.parametrize("page", ["/", "/docs"])
async def test_a_page_loads_only_what_the_service_has(api, page):
    response = await api.get(page)
    assert "default-src 'self'" in response.headers["content-security-policy"]
    files = re.findall(r'(?:src|rel="stylesheet" href)="([^"]+)"', response.text)
    assert files
    for name in files:
        assert "//" not in name
        assert (await api.get(f"/{name.lstrip('/')}")).status_code == 200


async def test_the_types_of_the_files_do_not_depend_on_the_machine(api, monkeypatch):
    mimetypes.init()
    for suffix in (".html", ".css", ".js"):
        monkeypatch.setitem(mimetypes.types_map, suffix, "text/plain")  # as Windows's registry may say
    page = await api.get("/")
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    for suffix, expected in {"js": "text/javascript", "css": "text/css"}.items():
        name = re.search(rf'"/?(static/[^"]+\.{suffix})"', page.text)[1]
        assert (await api.get(f"/{name}")).headers["content-type"] == f"{expected}; charset=utf-8"


async def test_from_an_example_to_its_source_and_report(api):
    assert "pipeline" in (await api.read("examples"))["examples"]
    text = (await api.get("/v1/examples/pipeline")).text
    assert text == examples.text("pipeline")
    status = (await api.put("/v1/models/p?wait=true", content=text.encode("utf-16"))).json()
    assert status["ratio_details"]["position"]["limits"] == [0, 1000]
    assert (await api.get("/v1/models/p/source")).text == text
    assert "leak" in (await api.get("/v1/models/p/report")).text
    assert problem(await api.get("/v1/models/m/source"), 404)["code"] == "no_source"
    assert problem(await api.get("/v1/examples/none"), 404)["code"] == "no_example"


async def test_a_bad_model_is_refused_with_its_line(api):
    text = "name: a\nplant:\n  Gamma:\n    - 1\n    - z +\n"
    refusal = problem(await api.put("/v1/models/p", content=text), 422)
    assert (refusal["key"], refusal["line"]) == ("plant.Gamma[1]", 5)
