"""What a release offered to its users is still there, and a program written for it still works."""

import pytest

from tests.releases import surface
from tests.releases.pinned import RELEASES, differences, read
from tests.releases.running import run_program, serving


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def http(release, tmp_path_factory):
    """A client of a new service, one for each release, which starts without data."""
    with serving("sqlite", tmp_path_factory.mktemp(release.name)) as client:
        yield client


def test_the_users_program_sees_what_it_saw(release, http, tmp_path):
    assert differences(read(release / "program.json"), run_program(release, http, tmp_path)) == []


def test_every_export_keeps_its_signature_and_attributes(release):
    assert differences(read(release / "surface.json")["exports"], surface.exports(release)) == []


def test_every_command_keeps_its_options(release, tmp_path):
    then = read(release / "surface.json")["commands"]
    names = [command.partition(" ")[2] for command in then]
    assert differences(then, surface.commands(names, tmp_path)) == []


def test_every_route_keeps_its_parameters(release, http):
    assert differences(read(release / "surface.json")["routes"], surface.routes(http)) == []
