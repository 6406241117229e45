"""Mistakes in an OPC UA source's keys, which are refused before anything connects."""

import pytest

from faultwave_cli.bridge.source import Tag
from faultwave_cli.bridge.sources.opcua import configure
from kernels_offline.errors import ModelError

LOGIN = {"user": "operator", "password": "sesame"}


@pytest.mark.parametrize(
    ("options", "address", "cause"),
    [
        ({"security": "None", **LOGIN}, "i=1", "may learn the password"),
        ({"security": "Sign", **LOGIN}, "i=1", "may learn the password"),
        ({"url": "opc.tcp://operator:sesame@127.0.0.1"}, "i=1", "as `user` and `password`"),
        ({"url": "http://127.0.0.1"}, "i=1", "opc.tcp://"),
        ({"user": "operator"}, "i=1", "give both"),
        ({"security": "None", "server_certificate": "sha256:" + "0" * 64}, "i=1", "has no effect"),
        ({"server_certificate": "sha256:12"}, "i=1", "64 hexadecimal digits"),
        ({"policy": "Basic128Rsa15"}, "i=1", "is not supported"),
        ({}, "PT101", "is not a node id"),
        ({}, "ns=70000;i=1", "is not a node id"),
    ],
)
def test_a_mistake_is_named_without_the_password(options, address, cause, tmp_path):
    tags = [Tag("line", "H_in", "H_in", address)]
    with pytest.raises(ModelError, match=cause) as caught:
        configure({"url": "opc.tcp://127.0.0.1"} | options, "plc", tags, tmp_path)
    assert "sesame" not in str(caught.value)
