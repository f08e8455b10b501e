"""Zip archives of record files. A member is unpacked into scratch space while it is read."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath

from eigenwatch.catalog.readers import files
from eigenwatch.catalog.readers.formats import JSON, START_BYTES, TEXT, ZIP, Format, recognise_start
from eigenwatch.catalog.readers.record import Block, Record, closing_with
from eigenwatch.catalog.readers.runs import Part
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.limits import check_free_space, check_inflation
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, natural_order

_NOTES = ("readme", "licen", "copying", "changelog", "manifest")
_NOTE_SUFFIXES = (".md", ".toml", ".xml", ".ini", ".cfg", ".py", ".m", ".docx", ".zip")
# A text member with less than this share of the largest record's size describes the records.
_NOTES_SHARE = 0.01
_NOTES_FOLDERS = ("meta", "metadata")

Members = dict[str, Format]


def archive_parts(path: Path, options: RecordOptions) -> list[Part]:
    """One part for each record in the archive, and for each run inside those."""
    with zipfile.ZipFile(path) as archive:
        groups, inner, _ = _chosen(archive, path, options)
        parts = []
        for key, members in groups.items():
            runs = []
            first, found = next(iter(members.items()))
            if len(members) == 1 and found.runs and not first.lower().endswith(".xlsx"):
                with _unpacked(archive, path, [first]) as (copy,):
                    runs = files.parts_of(copy, options | {"variable": inner})
            name = PurePosixPath(key.removesuffix(".gz")).stem if len(groups) > 1 else ""
            parts += [
                Part(f"{key}/{run.variable}", f"{name} {run.name}".strip(), run.fields)
                for run in runs
            ] or [Part(f"{key}/{inner}", name)]
    return parts


def read_archive(path: Path, options: RecordOptions) -> Record:
    """The only record in an archive, or the one that `--variable` starts with."""
    with ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(path))
        groups, inner, passed = _chosen(archive, path, options)
        if len(groups) > 1:
            raise InputError(f"{path}: holds the records {listed(groups)}; choose with --variable")
        (members,) = groups.values()
        copies = stack.enter_context(_unpacked(archive, path, list(members)))
        folder = copies[0].parents[len(_inside(next(iter(members))).parts) - 1]
        options = options | {"variable": inner}
        if len(copies) > 1:
            record = files.read_together(copies, str(path), options)
        else:
            record = files.read_file(copies[0], options)

        def blocks() -> Iterator[Block]:
            with _named_as(folder, path):
                yield from record.blocks

        findings = record.findings
        if passed:
            message = f"{listed(passed, 3)}: taken for notes, so not read; --variable names a file"
            findings += (Finding("archive", "", message),)
        origin = record.origin.replace(str(folder), str(path))
        return closing_with(
            replace(record, origin=origin, blocks=blocks(), findings=findings), stack
        )


def _chosen(
    archive: zipfile.ZipFile, path: Path, options: RecordOptions
) -> tuple[dict[str, Members], str, list[str]]:
    """The members of each record, what `--variable` names inside them, and the doubtful notes."""
    check_inflation(archive.infolist(), str(path))
    members, refusal = _members(archive, path)
    notes = _notes(archive, members)
    groups: dict[str, Members] = {}
    together = options.get("one_setup")
    kept = files.without_integrals([Path(name) for name in members if name not in notes])
    for name, found in members.items():
        if Path(name) in kept:
            folder = PurePosixPath(name).parent
            folder = folder.parent if folder.match(files.SDS_CHANNEL_FOLDER) else folder
            key = str(folder) if found.by_channel or together else name
            groups.setdefault(key, {})[name] = found
    wanted = options.get("variable") or ""
    named = {name: {name: found} for name, found in members.items()} | groups
    for key in sorted(named, key=len, reverse=True):
        if f"{wanted}/".startswith(f"{key}/"):
            passed = [name for name in notes if name != key and not _is_surely_note(name)]
            return {key: named[key]}, wanted[len(key) + 1 :], passed
    if not groups:
        raise refusal or InputError(f"{path}: is a zip archive without a record file; check it")
    return groups, wanted, [name for name in notes if not _is_surely_note(name)]


def _members(archive: zipfile.ZipFile, path: Path) -> tuple[Members, InputError | None]:
    """The members that may be records, and why the first of the others is none."""
    members: Members = {}
    refused: dict[str, InputError] = {}
    for entry in sorted(archive.infolist(), key=lambda each: natural_order(each.filename)):
        name = entry.filename
        if entry.is_dir() or "__MACOSX" in name or PurePosixPath(name).name.startswith("."):
            continue
        if entry.flag_bits & 1:
            raise InputError(f"{path}: is protected by a password; unpack it first")
        with archive.open(entry) as file:
            try:
                members[name] = recognise_start(file.read(START_BYTES), f"{path}/{name}")
            except InputError as error:
                refused[name] = error
    # A file that is named like the records beside it is a damaged record, not a note.
    suffixes = {_suffix(name) for name in members if not _is_surely_note(name)}
    for name, refusal in refused.items():
        if _suffix(name) in suffixes and not _is_surely_note(name):
            raise refusal
    return members, next(iter(refused.values()), None)


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _is_surely_note(name: str) -> bool:
    return PurePosixPath(name.lower()).name.startswith(_NOTES) or _suffix(name) in _NOTE_SUFFIXES


def _notes(archive: zipfile.ZipFile, members: Members) -> list[str]:
    sizes = {name: archive.getinfo(name).file_size for name in members if not _is_surely_note(name)}
    least = _NOTES_SHARE * max(sizes.values(), default=0)

    def is_note(name: str) -> bool:
        if name not in sizes or PurePosixPath(name.lower()).parent.name in _NOTES_FOLDERS:
            return True
        if members[name] not in (TEXT, JSON) or name.endswith(".gz"):
            return members[name] is ZIP and _suffix(name) not in (".xlsx", ".xlsm", ".npz")
        with archive.open(name) as file:
            start = file.read(64 * START_BYTES).replace(b"\0", b"")
        is_prose = len(start.translate(None, b"0123456789")) > (
            0.9 if members[name] is JSON else 0.8
        ) * len(start)
        return len(sizes) > 1 and (sizes[name] < least or is_prose)

    return [name for name in members if is_note(name)]


def _inside(name: str) -> Path:
    """A member's path without the steps that would lead out of its folder."""
    steps = name.replace("\\", "/").replace(":", "_").split("/")
    return Path(*(step for step in steps if step not in ("", ".", "..")))


@contextmanager
def _unpacked(archive: zipfile.ZipFile, path: Path, names: list[str]) -> Iterator[list[Path]]:
    with tempfile.TemporaryDirectory(prefix="eigenwatch-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        check_free_space(folder, sum(archive.getinfo(n).file_size for n in names), str(path))
        copies = [folder / _inside(name) for name in names]
        for name, copy in zip(names, copies, strict=True):
            copy.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(name) as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target, 1 << 20)
        with _named_as(folder, path):
            yield copies


@contextmanager
def _named_as(folder: Path, archive: Path) -> Iterator[None]:
    """Messages name the member in its archive, not its copy."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(str(folder), str(archive))) from error
