"""What a user may say about any file."""

from typing import Literal, Protocol

Delimiter = Literal["comma", "semicolon", "tab", "space", "pipe"]
DecimalMark = Literal["point", "comma"]


class FileOptions(Protocol):
    """How to get at a file's cells. Whatever is None is found from the file."""

    @property
    def delimiter(self) -> Delimiter | None: ...
    @property
    def encoding(self) -> str | None: ...
    @property
    def sheet(self) -> str | None: ...
