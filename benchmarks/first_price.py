"""From a fresh clone to the README's first price: `python -m benchmarks.first_price`.

It runs `make run` on the last commit and on the first release, each with nothing installed or
compiled, and writes the times to docs/measurements/first-start.md. Run it in a clone, on an idle
machine.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from benchmarks.pages import hardware, table, write_results
from stopbox import Client
from tests.support.service import until

ROOT = Path(__file__).parents[1]
RELEASE = "59b2a65"
INSTALL_SECONDS = 1800
"""Enough for a slow network."""


def seconds_to_price(commit: str, clone: Path) -> tuple[float, float]:
    """Until the API listens, and until the price is back."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=clone, check=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    settings = ("STOPBOX_", "NUMBA_", "PYTHON")
    variables = {name: text for name, text in os.environ.items() if not name.startswith(settings)}
    command = ["make", "-s", "run", f"PYTHON={sys.executable}", f"ARGS=--port {address[1]}"]

    def listening() -> bool:
        if server.poll() is not None:
            raise RuntimeError(f"`make run` failed on {commit}.")
        with socket.socket() as probe:
            return probe.connect_ex(address) == 0

    started = time.perf_counter()
    server = subprocess.Popen(
        command, cwd=clone, env=variables, stderr=subprocess.DEVNULL, process_group=0
    )
    try:
        until(listening, INSTALL_SECONDS)
        installed = time.perf_counter() - started
        with Client(f"http://127.0.0.1:{address[1]}") as client:
            client.price(json.loads((clone / "examples" / "put.json").read_text()))
        return installed, time.perf_counter() - started
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGINT)
        server.wait()


def main() -> None:
    """This version goes first, so that only the release can gain from pip's cache."""
    rows, totals = [], []
    for name, commit in (("This version", "HEAD"), (f"The first release, `{RELEASE}`", RELEASE)):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as clone:
            installed, total = seconds_to_price(commit, Path(clone))
        rows.append([name, *(f"{x:.0f} s" for x in (installed, total - installed, total))])
        totals.append(total)
    figures = table(["Version", "Install and start", "Compile and price", "In all"], rows)
    print(text := f"{figures}\n\nThe ratio is {totals[0] / totals[1]:.2f}, on {hardware()}.")
    write_results("first-start", text)


if __name__ == "__main__":
    main()
