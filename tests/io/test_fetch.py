"""Every request goes to a server on loopback that the test starts."""

import os

import pandas as pd
import pytest

import zoo
from zoo.io.study import fetch as module
from zoo.io.study.study_file import find_study

TABLE = b"observation_date,DGS10\n2020-01-02,1.88\n2020-01-03,\n"


@pytest.fixture(autouse=True)
def _serve_a_table(server):
    server.replies = [(200, TABLE)]


def test_a_download_is_cached(server, cli, tmp_path):
    result = cli("fetch", "fred:dgs10", "--out", tmp_path)
    assert result.out.strip() == str(tmp_path / "fred-DGS10.csv")
    assert zoo.fetch("FRED:DGS10").read_bytes() == TABLE
    assert server.paths == ["/graph/fredgraph.csv?id=DGS10"]
    zoo.fetch("fred:DGS10", refresh=True)
    zoo.fetch("ecb:YC.B.U2")
    assert server.paths[2:] == ["/service/data/YC/B.U2?format=csvdata&detail=dataonly"]


def test_busy_servers_are_tried_again(server):
    server.replies = [(429, b""), (503, b""), (200, TABLE)]
    assert zoo.fetch("fred:DGS10").read_bytes() == TABLE


@pytest.mark.parametrize(
    ("reply", "requests", "message"),
    [
        ((404, b"No results found."), 1, "404.*Check the series' name"),
        ((503, b""), 4, "503.*Try again later"),
        ((200, b"<html>Sign in</html>"), 1, "did not send a table"),
        ((200, b""), 1, "did not send a table"),
        (("cut", TABLE), 1, "cannot be reached"),
        (("silent", b""), 4, "offline"),
    ],
)
def test_failures_are_explained_and_leave_nothing(
    server, tmp_path, monkeypatch, reply, requests, message
):
    server.replies = [reply]
    if reply[0] == "silent":
        monkeypatch.setattr(module, "TIMEOUT_SECONDS", 0.2)
    with pytest.raises(zoo.InputError, match=f"fred:DGS10.*{message}"):
        zoo.fetch("fred:DGS10")
    assert len(server.paths) == requests
    assert not list((tmp_path / "cache").iterdir())


def test_an_old_copy_serves_when_the_download_fails(server):
    os.utime(zoo.fetch("fred:DGS10"), (0, 10**9))
    server.replies = [(500, b"")]
    with pytest.warns(zoo.ZooWarning, match="using the copy of 2001-09"):
        assert zoo.fetch("fred:DGS10").read_bytes() == TABLE


@pytest.mark.parametrize("source", ["fred:", "fred:../x", "ecb:YC", "gsw:1", "DGS10"])
def test_malformed_sources_make_no_request(server, cli, source):
    assert "unknown source" in cli("fetch", "gsw", source).err
    assert not server.paths


def test_the_bundled_treasury_study_needs_only_the_download(server):
    days = pd.bdate_range("2020-01-06", periods=15).strftime("%F")
    rows = "".join(f"{day},3,-1,0.5,0,1.5,-999.99\n" for day in days)
    server.replies = [(200, f"A note\n\nDate,BETA0,BETA1,BETA2,BETA3,TAU1,TAU2\n{rows}".encode())]
    assert zoo.read_panel(find_study("treasury")).frame.shape == (3, 8)
    assert server.paths == ["/data/yield-curve-tables/feds200628.csv"]
