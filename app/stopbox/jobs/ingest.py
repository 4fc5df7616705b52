"""Reads an uploaded file into the store, in a process of its own.

Parsing hundreds of megabytes holds the interpreter lock for seconds and leaves the heap large.
In the API's process, decisions would wait for it.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO

from stopbox.datasets.options import ReadOptions
from stopbox.runtime.validation import Refusal
from stopbox.store.connection import StoreError, StoreFull, connect
from stopbox.store.datasets import Datasets
from stopbox.tables.limits import TooLarge

TIME_LIMIT_SECONDS = 600
"""Many times what the largest file that is allowed takes."""
NICE = 10
"""Reading yields the processor to decisions, as jobs do."""
POLL_SECONDS = 0.1
"""How late a shutdown may be noticed. The end of reading is noticed at once."""

STOPPING = threading.Event()
"""Set when the API can wait no longer for its uploads."""


class Interrupted(Exception):
    """The service stopped before the dataset was stored."""


_FAILURES = {kind.__name__: kind for kind in (Refusal, TooLarge, StoreFull, StoreError)}


def ingest(
    store_url: str,
    id: str,
    fingerprint: str,
    file: IO[bytes],
    options: ReadOptions,
    content_type: str | None,
    nice: int = NICE,
) -> None:
    """Store the dataset under `id`. Raises `Refusal`, `TooLarge`, `StoreError`, `Interrupted`."""
    file.seek(0)
    order = [id, fingerprint, options.model_dump(mode="json"), content_type]
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(nice), json.dumps(order)],
        stdin=file,
        stdout=subprocess.PIPE,
        env=os.environ | {"STOPBOX_REDIS_URL": store_url},
    ) as child:
        printed = _output(child)
    if child.returncode == 0:
        if failure := json.loads(printed):
            raise _FAILURES[failure[0]](*failure[1:])
        return
    with connect(store_url) as redis:
        if Datasets(redis).find(id):  # It was killed just after its last step.
            return
    if STOPPING.is_set() or -child.returncode in (signal.SIGINT, signal.SIGTERM):
        raise Interrupted("This process is shutting down, and stored nothing. Send the file again.")
    raise Refusal("body", "The file could not be read: it is damaged or needs too much memory.")


def _output(child: subprocess.Popen[bytes]) -> bytes:
    """Waits for the child, and kills it if time runs out or the service stops."""
    deadline = time.monotonic() + TIME_LIMIT_SECONDS
    while not STOPPING.is_set() and time.monotonic() < deadline:
        with suppress(subprocess.TimeoutExpired):
            return child.communicate(timeout=POLL_SECONDS)[0]
    child.kill()
    if not STOPPING.is_set():
        raise TooLarge(f"Reading the file took over {TIME_LIMIT_SECONDS} seconds.")
    return child.communicate()[0]


def _read_and_store(
    id: str, fingerprint: str, options: dict[str, object], content_type: str | None
) -> list[str]:
    from stopbox.datasets.reader import read_dataset

    try:
        body = sys.stdin.buffer.read()
        dataset = read_dataset(body, ReadOptions.model_validate(options), content_type)
        with connect(os.environ["STOPBOX_REDIS_URL"]) as redis:
            Datasets(redis).add(id, dataset, fingerprint)
    except Refusal as refusal:
        return [Refusal.__name__, refusal.field, refusal.message]
    except TooLarge as error:
        return [TooLarge.__name__, str(error)]
    except StoreError as error:
        return [(StoreFull if isinstance(error, StoreFull) else StoreError).__name__, str(error)]
    return []


if __name__ == "__main__":
    os.nice(int(sys.argv[1]))
    print(json.dumps(_read_and_store(*json.loads(sys.argv[2]))))
