"""Download the open sources into a cache: the Federal Reserve's GSW curve, FRED and the ECB."""

import os
import re
import time
import warnings
from pathlib import Path

from zoo.io.readers.hints import Hints
from zoo.io.readers.read_file import read_file
from zoo.support.errors import InputError, ZooWarning
from zoo.support.files import atomic, cache_folder

FRESH_SECONDS = 12 * 3600
TIMEOUT_SECONDS = 30.0
"""To connect, and between two pieces of a reply."""
DEADLINE_SECONDS = 300.0
RETRIES, BACKOFF_SECONDS, LONGEST_WAIT_SECONDS = 3, 1.0, 60
PAUSE_SECONDS = 0.5
"""After a download. FRED's API allows 120 requests a minute."""
LARGEST_BYTES = 200 * 2**20


def address(source: str) -> tuple[str, str]:
    """A source's URL, and its file's name in the cache. ZOO_MIRROR replaces every host."""
    publisher, _, key = source.strip().partition(":")
    publisher, key = publisher.lower(), key.strip().upper()
    if (publisher, key) == ("gsw", ""):
        host, path = "https://www.federalreserve.gov", "/data/yield-curve-tables/feds200628.csv"
    elif publisher == "fred" and re.fullmatch(r"\w{1,60}", key, re.ASCII):
        host, path = "https://fred.stlouisfed.org", f"/graph/fredgraph.csv?id={key}"
    elif publisher == "ecb" and re.fullmatch(r"\w+(\.[\w+]+)+", key, re.ASCII) and len(key) < 200:
        flow, _, series = key.partition(".")
        host = "https://data-api.ecb.europa.eu"
        path = f"/service/data/{flow}/{series}?format=csvdata&detail=dataonly"
    else:
        raise InputError(
            f"unknown source '{source}'. Write gsw, or a series like fred:DGS3MO or "
            "ecb:YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_5Y."
        )
    name = "-".join(filter(None, [publisher, key]))
    return (os.environ.get("ZOO_MIRROR") or host).rstrip("/") + path, f"{name}.csv"


def fetch(source: str, *, refresh: bool = False) -> Path:
    """The path of a source's file in the cache, downloaded unless it is under 12 hours old.

    `source` is `gsw`, `fred:ID` or `ecb:KEY`. If the download fails, an older copy is returned
    with a ZooWarning, unless `refresh` is set. The cache is ZOO_CACHE, or the user's cache folder.
    """
    url, name = address(source)
    path = cache_folder() / name
    if not refresh and path.is_file() and time.time() - path.stat().st_mtime < FRESH_SECONDS:
        return path
    try:
        with atomic(path) as partial:
            partial.write_bytes(_download(url))
            try:
                read_file(partial, Hints())
            except InputError as error:
                cause = str(error).replace(str(partial), "the reply")
                raise InputError(f"{url} did not send a table ({cause}) Check the name.") from None
    except InputError as error:
        if refresh or not path.is_file():
            raise InputError(f"{source}: {error}") from None
        day = time.strftime("%Y-%m-%d", time.localtime(path.stat().st_mtime))
        warnings.warn(f"{source}: using the copy of {day}, as {error}", ZooWarning, stacklevel=2)
    return path


def _download(url: str) -> bytes:
    import requests
    import urllib3

    retries = urllib3.Retry(
        total=RETRIES,
        backoff_factor=BACKOFF_SECONDS,
        status_forcelist=(429, 500, 502, 503, 504),
        retry_after_max=LONGEST_WAIT_SECONDS,
        raise_on_status=False,
    )
    content, started = bytearray(), time.monotonic()
    try:
        with requests.Session() as session:
            for scheme in ("http://", "https://"):
                session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=retries))
            reply = session.get(url, timeout=TIMEOUT_SECONDS, stream=True)
            if reply.status_code != 200:
                is_unknown = reply.status_code in (400, 404)
                cure = "Check the series' name" if is_unknown else "Try again later"
                raise InputError(f"{url} answered {reply.status_code} {reply.reason}. {cure}.")
            while piece := reply.raw.read1(2**16, decode_content=True):
                content += piece
                if len(content) > LARGEST_BYTES or time.monotonic() - started > DEADLINE_SECONDS:
                    raise InputError(f"{url} is too large or too slow. Download it in a browser.")
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        raise InputError(
            f"{url} cannot be reached ({type(error).__name__}). If you are offline or behind a "
            "proxy, set HTTPS_PROXY, or download it in a browser and give that file instead."
        ) from None
    time.sleep(PAUSE_SECONDS)
    return bytes(content)
