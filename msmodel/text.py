"""Bytes to text: the one place that knows about encodings and line ends."""

import codecs
import os
import unicodedata
from pathlib import Path

from msmodel.errors import InputError, Kind, Note, Span, nearest
from msmodel.limits import Limit

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COMMON = set("àâäãáåæçèéêëíîïñóôöõøúùûüßœÉÄÖÜÅØÁÓÚÍÇ–—‘’“”\u00a0°µ×")


def read_bytes(path: Path, limit: Limit, named_at: Span | None) -> bytes:
    try:
        if not path.is_file():
            siblings = [other.name for other in path.parent.glob("*")] if path.parent.is_dir() else []
            why = "it is not a file" if path.exists() else "there is no such file" + nearest(path.name, siblings, 0.8)
            raise InputError(f"cannot read {path}: {why}", named_at)
        limit.check(path.stat().st_size, named_at or Span(str(path)))
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}", named_at) from None


def decode(raw: bytes, name: str, notes: list[Note], encoding: str | None = None) -> str:
    """Text with LF line ends and composed accents."""
    encoding = encoding or _marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if encoding:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"this file cannot be read as {encoding}", Span(name, line)) from None
        text = _legacy(raw, name, notes)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    text = text.rstrip("\x1a\x00")  # DOS end-of-file mark
    if "\x00" in text:
        raise InputError("this is not a text file", Span(name, text.count("\n", 0, text.index("\x00")) + 1))
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.3 * len(head):
            return encoding
    return None


def _legacy(raw: bytes, name: str, notes: list[Note]) -> str:
    """Windows or Mac, by which reading looks like words. Statistical detectors need more prose than data hold."""

    def oddness(text: str) -> int:
        odd = 0
        for before, char, after in zip(" " + text, text, text[1:] + " ", strict=False):
            if char > "\x7f":
                inside_word = before.isalpha() and after.isalpha()
                capital_late = char.isupper() and (before.islower() or not after.isalpha())
                odd += 2 * (char not in _COMMON) + capital_late + (inside_word and not char.isalpha())
        return odd

    mixed = raw.decode("utf-8", "surrogateescape")
    strays = [char for char in mixed if "\udc80" <= char <= "\udcff"]
    if sum(char > "\x7f" for char in mixed) > 3 * len(strays):  # UTF-8, with a little pasted in from Windows
        line = mixed.count("\n", 0, mixed.index(strays[0])) + 1
        message = "some characters are not UTF-8, and are read in the Windows code page"
        notes.append(Note(Kind.DATA, message, Span(name, line)))
        return mixed.translate({ord(char): bytes([ord(char) - 0xDC00]).decode("cp1252", "replace") for char in strays})
    pages = {"cp1252": "Windows", "mac_roman": "Mac"}
    accented = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:500])[:100_000]
    page = min(pages, key=lambda page: oddness(accented.decode(page, "replace")))
    message = f"not UTF-8, so read in the {pages[page]} code page; if letters look wrong, save it as UTF-8"
    notes.append(Note(Kind.DATA, message, Span(name)))
    return raw.decode(page, "replace")


def resource(folder: str) -> Path:
    """`grammars` or `specs`: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path | None:
    """A folder of the user's own for parser tables, or None where there is none to write to."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "msmodel"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def one_key_apart(typed: str, meant: str) -> tuple[int, str, str] | None:
    """Where two words differ by a key added, dropped or changed, or by two swapped; and what each has there.

    For `mael` and `male` it gives (2, "el", "le").
    """
    differing = (n for n, (a, b) in enumerate(zip(typed, meant, strict=False)) if a != b)
    start = next(differing, min(len(typed), len(meant)))
    typed, meant = typed[start:], meant[start:]
    while typed and meant and typed[-1] == meant[-1]:
        typed, meant = typed[:-1], meant[:-1]
    is_slip = max(len(typed), len(meant)) == 1 or (len(typed) == 2 and typed == meant[::-1])
    return (start, typed, meant) if is_slip else None
