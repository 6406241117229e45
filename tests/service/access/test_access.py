import base64
import re

import pytest
import trustme

from faultwave import FaultwaveError
from service.access.tokens import ROLES, tokens_for
from service.api import sockets
from tests.service.support import problem, receive, serving

TOKENS = ",".join(f"{role}-name:{role}:{role}-secret" for role in ROLES)


@pytest.mark.parametrize("role", [None, *ROLES])
async def test_every_route_and_socket(tmp_path, role):
    async with serving(tmp_path, tokens=TOKENS) as api:
        api.headers["Authorization"] = "Bearer admin-secret"
        await api.create()
        del api.headers["Authorization"]
        headers = {"Authorization": f"Bearer {role}-secret"} if role else {}
        for path, methods in (await api.get("/openapi.json")).json()["paths"].items():
            for method in methods:
                allowed = (
                    role == "admin"
                    or path in ("/healthz", "/readyz", "/ping")
                    or (
                        role == "ingest"
                        and method == "post"
                        and path.endswith(("/readings", "/write", "/query"))
                    )
                    or (role and path == "/v1/whoami")
                    or (role in ("read", "operate") and method == "get")
                    or (role == "operate" and path.startswith("/v1/alarms/"))
                )
                status = (await api.request(method, re.sub("{.*?}", "9", path), headers=headers)).status_code
                assert status not in (401, 403, 500) if allowed else status == (403 if role else 401), path
        secret = base64.urlsafe_b64encode(f"{role}-secret".encode()).decode().rstrip("=")
        for route in sockets.router.routes:
            path = route.path.removeprefix("/v1/").replace("{name}", "s") + "?after=x&reply=x"
            allowed = role in (("ingest", "admin") if "ingest" in path else ("read", "operate", "admin"))
            async with api.socket(path, subprotocols=["faultwave", f"bearer.{secret}"]) as socket:
                assert socket.subprotocol == "faultwave"
                assert ((await receive(socket)).get("code") not in ("unauthorized", "forbidden")) == allowed


async def test_other_sites_are_refused_without_tokens(api):
    assert problem(await api.get("/v1/models", headers={"Host": "a.test"}), 403)["code"] == "bad_host"
    for origin in ("http://a.test", "null", "http://127.0.0.1:1"):
        async with api.socket("streams/s/watch", origin=origin) as socket:
            assert (await receive(socket))["code"] == "bad_origin"
    async with api.socket("streams/s/watch", origin=str(api.base_url).rstrip("/")) as socket:
        assert (await receive(socket))["type"] == "hello"


def test_an_admin_token_is_made_once_beyond_loopback(tmp_path, caplog):
    assert tokens_for("127.0.0.1", None, tmp_path) == []
    (token,) = tokens_for("0.0.0.0", None, tmp_path)
    assert tokens_for("0.0.0.0", None, tmp_path) == [token]
    assert (tmp_path / "admin-token").stat().st_mode & 0o777 == 0o600
    assert "admin-token" in caplog.text
    assert token.secret.decode() not in caplog.text


async def test_tls(tmp_path):
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "a.pem")
    async with serving(tmp_path, tls_certificate=tmp_path / "a.pem") as api:
        assert api.base_url.scheme == "https"
        assert (await api.read("whoami"))["tokens_needed"] is False


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        ("a:read:sesame,sesame", "Entry 2"),
        ("a:root:sesame", "a role from"),
        ("a:read:sesame,b:admin:sesame", "one secret"),
    ],
)
def test_a_bad_list_of_tokens_is_refused_without_showing_a_secret(tmp_path, listed, words):
    with pytest.raises(FaultwaveError, match=words) as error:
        tokens_for("127.0.0.1", listed, tmp_path)
    assert "sesame" not in str(error.value)


def test_a_short_secret_gets_a_warning(tmp_path, caplog):
    tokens_for("127.0.0.1", f"weak:read:sesame,strong:read:{'x' * 16}", tmp_path)
    assert [record.args[0] for record in caplog.records] == ["weak"]


@pytest.mark.parametrize("content", [None, "not a certificate"])
async def test_a_bad_certificate_is_a_clear_error(tmp_path, content):
    if content:
        (tmp_path / "a.pem").write_text(content)
    with pytest.raises(FaultwaveError, match=r"a\.pem"):
        async with serving(tmp_path, tls_certificate=tmp_path / "a.pem"):
            pass


async def test_a_socket_with_no_token_at_all_is_refused(tmp_path):
    async with (
        serving(tmp_path, tokens=TOKENS) as api,
        api.socket("events/watch?token=admin-secret") as socket,
    ):
        assert (await receive(socket))["code"] == "unauthorized"
