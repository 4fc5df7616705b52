"""Where quotes wait and run: the quick ones apart from whole books, and neither without bound."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from stopbox.api import problems
from stopbox.api.reading import receive_json
from stopbox.jobs import ingest
from stopbox.quotes.budget import MAX_CELLS, Abandoned, Budget, TooMuchWork, limited
from stopbox.settings import Settings

T = TypeVar("T")

QUICK_BYTES = 16_384
"""About a hundred items, which are read in a few milliseconds."""
QUICK_CELLS = 2.5e6
"""About 50 ms. A small request that turns out to need more starts again among the books."""
QUICK_THREADS = 2
"""Books have one thread, since their Python would only contend."""
MAX_QUICK = 1000
"""Waiting or running. Their bodies then hold 16 MB at most."""
BODIES_HELD = 4
"""All books together may hold as many bytes as this many of the largest body."""


class _Lane:
    """Threads, and a count of the requests that wait for them or run on them."""

    def __init__(self, name: str, threads: int, places: int, cells: float) -> None:
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._places, self._cells, self._taken = places, cells, 0

    def check_room(self) -> None:
        if self._taken >= self._places:
            raise _full(f"{self._places:,} requests are waiting to be valued")

    async def run(self, request: Request, work: Callable[[], T]) -> T:
        """The work is dropped as soon as its caller has gone, or this process must stop."""
        self.check_room()
        left = threading.Event()

        def run() -> T:
            with limited(Budget(self._cells, lambda: left.is_set() or ingest.STOPPING.is_set())):
                return work()

        self._taken += 1
        answer = asyncio.get_running_loop().run_in_executor(self._pool, run)
        gone = asyncio.create_task(_disconnection(request))
        try:
            await asyncio.wait((answer, gone), return_when=asyncio.FIRST_COMPLETED)
            if not answer.done():
                raise ClientDisconnect
            return answer.result()
        except Abandoned:
            raise problems.shutting_down() from None
        finally:
            self._taken -= 1
            left.set()
            answer.cancel()
            gone.cancel()


class QuoteQueue:
    """For work that `spend`s cells. Call it from the event loop only."""

    def __init__(self, settings: Settings) -> None:
        self._quick = _Lane("quote", QUICK_THREADS, MAX_QUICK, QUICK_CELLS)
        self._books = _Lane("book", 1, settings.max_queued_books, MAX_CELLS)
        self._max_body_mb, self._bytes_held = settings.max_body_mb, 0

    async def answer(self, request: Request, work: Callable[[bytes], T]) -> T:
        """Run `work` on the JSON body. It may be run twice, so it must store nothing."""
        held, most_mb = 0, BODIES_HELD * self._max_body_mb

        def hold(size: int) -> None:
            nonlocal held
            if size > QUICK_BYTES:
                self._books.check_room()
                self._bytes_held, held = self._bytes_held + size - held, size
                if self._bytes_held > most_mb * 2**20:
                    raise _full(f"{most_mb:,} MB of books are waiting to be valued")

        try:
            sent = await receive_json(request, self._max_body_mb, hold)
            if len(sent) <= QUICK_BYTES:
                with suppress(TooMuchWork):
                    return await self._quick.run(request, lambda: work(sent))
            return await self._books.run(request, lambda: work(sent))
        finally:
            self._bytes_held -= held


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


def _full(reason: str) -> HTTPException:
    return HTTPException(429, f"{reason}, which is the limit. Try again.", problems.RETRY_LATER)
