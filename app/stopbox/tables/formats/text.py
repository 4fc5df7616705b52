"""Find a text file's encoding, and read it a few lines at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from stopbox.runtime.validation import Refusal
from stopbox.tables import limits
from stopbox.tables.account import Account, bad_file, quote
from stopbox.tables.formats.unpack import FORMATS

CHUNK = 1 << 18
"""Bytes decoded at a time: few calls, and no second copy of a large file."""
OPENING_BYTES = 4096
"""Enough to tell an encoding, and JSON from CSV."""
STRAY_SHARE = 1 / 20
"""Text has fewer control characters than this, and UTF-16 fewer zeros among its low bytes."""
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Text:
    """Bytes and the way to decode them. They are never decoded all at once."""

    body: bytes
    encoding: str
    errors: str = "strict"

    def chunks(self, later_size: int = CHUNK) -> Iterator[str]:
        """Runs of whole lines, with every kind of line end as a line feed. The first is short."""
        size = CHUNK
        with io.TextIOWrapper(io.BytesIO(self.body), self.encoding, self.errors) as stream:
            try:
                while chunk := stream.read(size):
                    rest = stream.readline(limits.MAX_LINE)
                    limits.check_line(len(rest))
                    yield (chunk + rest).replace("\ufeff", "")
                    size = later_size
            except UnicodeError as error:
                raise self._undecodable() from error

    def start(self) -> str:
        """The first few characters."""
        return self.body[:OPENING_BYTES].decode(self.encoding, "replace").lstrip("\ufeff \t\r\n")

    def whole(self) -> str:
        """All of the text, for a format that is not made of lines."""
        try:
            return self.body.decode(self.encoding, self.errors).lstrip("\ufeff")
        except UnicodeError as error:
            raise self._undecodable() from error

    def _undecodable(self) -> Refusal:
        return Refusal("encoding", f"The file is not valid {self.encoding}. Name its encoding.")


def decode(body: bytes, named: str | None, declared: str | None, account: Account) -> Text:
    """Go by the user's word, a byte-order mark, the bytes, the declared charset, then a guess."""
    if named is not None:
        if not _is_encoding(named):
            raise Refusal("encoding", f"{quote(named)} is unknown. Try utf-8, utf-16 or cp1252.")
        text = Text(body, codecs.lookup(named).name)
    elif marked := _marked(body):
        text = Text(body, marked)
    elif (offset := _first_not_utf8(body)) is None:
        text = Text(body, "utf-8")
    elif declared and _is_encoding(declared) and codecs.lookup(declared).name != "utf-8":
        text = Text(body, codecs.lookup(declared).name)
    else:
        text = Text(
            body, _code_page(body[max(offset - 200, 0) : offset + OPENING_BYTES]), "replace"
        )
        account.notes.append(
            f"The file is not UTF-8, and was read as {text.encoding}. Digits are the same in "
            "every code page; if a label looks wrong, pass `encoding`."
        )
    start = text.start()
    if named is None and len(CONTROL.findall(start)) > 2 + STRAY_SHARE * len(start):
        raise bad_file(f"The file is binary, in an unknown format. {FORMATS}")
    account.facts["encoding"] = text.encoding
    return text


def _is_encoding(name: str) -> bool:
    try:
        b"1,2\n".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return not codecs.lookup(name).name.endswith(("escape", "punycode"))


def _marked(body: bytes) -> str | None:
    for mark, encoding in MARKS:
        if body.startswith(mark):
            return encoding
    even, odd = body[0:OPENING_BYTES:2], body[1:OPENING_BYTES:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= STRAY_SHARE * len(low):
            return encoding
    return None


def _first_not_utf8(body: bytes) -> int | None:
    if body.isascii():
        return None
    decoder = codecs.getincrementaldecoder("utf-8")()
    for start in range(0, len(body), CHUNK):
        try:
            decoder.decode(body[start : start + CHUNK], final=start + CHUNK >= len(body))
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def _code_page(sample: bytes) -> str:
    """Accents stand alone among ASCII letters. Only whole words give a detector enough to go on."""
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", sample)
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"
