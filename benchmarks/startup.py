"""`abnet demo` from start to exit, against nine empty FastAPI services starting."""

import http.client
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.measure import interleave, medians, ratio, report, timed
from tests.support.network import ABNET, free_port

_EMPTY = "import sys, fastapi, uvicorn; uvicorn.run(fastapi.FastAPI(), port=int(sys.argv[1]), log_level='error')"


def _nine_empty_services() -> float:
    ports, started_s = [free_port() for _ in range(9)], time.perf_counter()
    services = [subprocess.Popen([sys.executable, "-c", _EMPTY, str(port)]) for port in ports]
    try:
        while ports and time.perf_counter() < started_s + 60:
            try:
                connection = http.client.HTTPConnection("127.0.0.1", ports[-1])
                connection.request("GET", "/")
                connection.getresponse()
                ports.pop()
            except OSError:
                time.sleep(0.02)
        assert not ports
        return time.perf_counter() - started_s
    finally:
        for service in services:
            service.kill()
            service.wait()


def run(folder: Path, repeats: int) -> None:
    contenders = {"demo": lambda: timed([*ABNET, "demo"]), "nine empty services": _nine_empty_services}
    interleave(contenders, 1)  # Fills the caches.
    samples = interleave(contenders, repeats)
    report(medians(samples, "s"), ratio(samples, *contenders))
