"""The one place where bytes become text."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from eigenwatch.errors import InputError

# For manifests, and tables of nodes and sensors.
MAX_TYPED_BYTES = 16 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp850"]
# A heading is too short for statistics, but its words are few and the same everywhere.
_LOGGER_WORDS = {
    "gb18030": "采样|时间|通道|测点|加速度|频率|传感器|温度",
    "cp932": "サンプリング|時間|時刻|加速度|チャン?ネル|センサ|周波数",
    "cp950": "取樣|時間|通道|測點|加速度|頻率",
    "cp949": "시간|가속도|채널|센서|주파수",
}
_WESTERN = re.compile(r"[\x00-\x7f°²³µ±·§‰€–—‘’“”„…\xa0À-ÿŒœŠšŽž]*")


class Encoding(NamedTuple):
    """A codec's name, and whether it is only the likeliest of the legacy code pages."""

    name: str
    guessed: bool = False


def detect_encoding(head: bytes, origin: object, stated: str | None = None) -> Encoding:
    """The encoding of a file that starts with `head`. A byte-order mark beats `stated`."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return Encoding(name)
    if stated:
        try:
            "".encode(stated)
            return Encoding(codecs.lookup(stated).name)
        except LookupError:
            raise InputError(
                f"{origin}: --encoding {stated} is not known; give one such as cp1252 or utf-16"
            ) from None
    start = head[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return Encoding("utf-16-le" if odd > even else "utf-16-be")
    text = "" if head.isascii() else codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    # A stray byte does not make a code page of text that is otherwise UTF-8.
    if 3 * text.count("\ufffd") > len(re.findall(r"[^\x00-\x7f]", text)):
        return Encoding(_likeliest_code_page(head), guessed=True)
    return Encoding("utf-8")


def _likeliest_code_page(head: bytes) -> str:
    wording = b"\n".join([line for line in head.splitlines() if not line.isascii()][:200])
    for name, words in _LOGGER_WORDS.items():
        if re.search(words, wording.decode(name, "ignore")):
            return name
    western = wording.decode("cp1252", "replace")
    # Western words have a few accents; other scripts, read as Western, have nothing else.
    if _WESTERN.fullmatch(western) and not re.search(r"[À-ÿ]{3}", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(wording, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def decode_label(raw: bytes) -> str:
    """A name or unit from a binary file."""
    raw = raw.split(b"\0")[0]
    return raw.decode(detect_encoding(raw + b" ", "").name, "replace").strip()


def read_small_text(path: Path, limit: int) -> str:
    """A whole text file of at most `limit` bytes, with plain line ends."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    if len(content) > limit:
        raise InputError(f"{path}: is above the limit of {limit >> 20} MiB; is it the right file?")
    encoding = detect_encoding(content, path).name
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start} is not {encoding} text; save the file as UTF-8"
        ) from error
    return re.sub(r"\r*\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
