"""A release, served from this clone's history, for benchmarks to race against."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import psutil

from benchmarks.first_price import RELEASE, ROOT
from benchmarks.service import PUT, Connection, Service
from tests.support.service import until


@contextmanager
def released_service(commit: str = RELEASE) -> Iterator[Service]:
    """With its default settings, once it has compiled its kernels and priced a put."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "app"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = free.getsockname()
        ours = ("STOPBOX_", "NUMBA_")
        variables = {name: text for name, text in os.environ.items() if not name.startswith(ours)}
        # The first release's package is `app`. A worker does not look in the current folder.
        package, within = ("app", "") if commit == RELEASE else ("stopbox", "app")
        variables["PYTHONPATH"] = str(Path(folder, within))
        command = [sys.executable, "-m", package, "serve", "--port", str(address[1])]
        command += ["--data-dir", str(Path(folder, "data"))]
        server = subprocess.Popen(command, cwd=folder, env=variables, stderr=subprocess.DEVNULL)

        def listening() -> bool:
            if server.poll() is not None:
                raise RuntimeError("The release did not start.")
            with socket.socket() as probe:
                return probe.connect_ex(address) == 0

        try:
            until(listening)
            with closing(Connection(address[1])) as connection:
                service = Service(address[1], psutil.Process(server.pid), connection)
                service.price(PUT)
                yield service
        finally:
            server.send_signal(signal.SIGINT)
            server.wait()
