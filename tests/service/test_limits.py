import pytest

from service import limits
from tests.service.support import problem, receive, serving, small_kernels


async def test_models(api, monkeypatch):
    monkeypatch.setattr(limits, "MODELS", 1)
    content = small_kernels(gain=2).to_bytes()
    assert problem(await api.put("/v1/models/new", content=content), 409)["code"] == "too_many_models"
    assert (await api.put("/v1/models/m", content=content)).status_code == 200


@pytest.mark.parametrize(
    ("limit", "code"), [("PENDING_DESIGNS", "too_many_designs"), ("DESIGN_SECONDS", "bad_model")]
)
async def test_designs(api, monkeypatch, limit, code):
    monkeypatch.setattr(limits, limit, 0)
    answer = (await api.put("/v1/models/new", content=b"name: a\n")).json()
    assert answer["code"] == code
    assert "limit of 0" in answer["detail"]


async def test_connections(tmp_path):
    async with serving(tmp_path, max_connections=1) as api:
        await api.create()
        async with api.socket("streams/s/watch") as socket:
            await receive(socket)
            assert problem(await api.get("/v1/models"), 503)["code"] == "too_many_connections"
