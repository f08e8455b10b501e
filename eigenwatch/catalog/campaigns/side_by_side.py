"""Read the setups of a campaign side by side: by the workers if they can, else by the driver."""

import operator
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from eigenwatch.catalog.campaigns.chunking import ScreenedPiece, screen_piece
from eigenwatch.catalog.campaigns.in_place import InPlaceSamples
from eigenwatch.catalog.campaigns.read_plans import SetupPlan
from eigenwatch.catalog.campaigns.screened_import import VALUES_PER_PIECE, Unread
from eigenwatch.catalog.campaigns.setup_reading import (
    HeldBlocks,
    ReadJob,
    ReadSetup,
    is_file_source,
    local_files,
    read_setup,
)
from eigenwatch.catalog.campaigns.store import samples_folder
from eigenwatch.catalog.campaigns.text_parts import (
    TextPart,
    do_join,
    parse_part,
    plan_parts,
    read_parts,
)
from eigenwatch.catalog.campaigns.workers import Threads, Workers, current_workers
from eigenwatch.catalog.geometry.placement import Placement
from eigenwatch.catalog.schema.campaign import Setup
from eigenwatch.catalog.schema.limits import check_unstreamed_size
from eigenwatch.catalog.storage.samples import StoredSamples
from eigenwatch.catalog.storage.urls import Place, as_url
from eigenwatch.scratch import is_scratch, room_in

# `open` keeps files of up to this size in all in memory, so that the user may then change them.
_SMALL_CAMPAIGN_BYTES = 32 << 20
# Where there are files enough for every thread, one task takes a file of up to this many pieces.
_PIECES_OF_A_WHOLE_FILE = 8


def read_side_by_side(
    plans: Mapping[int, SetupPlan],
    placement: Placement | None,
    root: Place | None,
    announce: Callable[[int], None],
) -> dict[int, ReadSetup]:
    """The setups of these indices, with their chunks in the store `root` if there is one."""
    workers, here = current_workers() or Threads(), Threads()
    needs = {index: _paths_to_read(plan.source) for index, plan in plans.items()}
    folders = {index: samples_folder(root, index) for index in plans} if root else {}
    for index, folder in folders.items():
        if not as_url(folder):
            Path(folder).mkdir(parents=True)
            needs[index].append(folder)
    seen = workers.seen({path for paths in needs.values() for path in paths})
    if unseen := [path for paths in needs.values() for path in paths if path not in seen]:
        place = "the new store" if unseen[0] in folders.values() else unseen[0]
        workers.note(f"The workers cannot see {place}, so the driver does their reading")
    away = {index for index, paths in needs.items() if seen.issuperset(paths)}
    if not root:
        folders = _scratch_folders(plans, workers)
    many = len(plans) >= 2 * workers.n_threads
    most_values = VALUES_PER_PIECE * (_PIECES_OF_A_WHOLE_FILE if many else 1)
    snapshot = current_workers() is None and _size(plans) <= _SMALL_CAMPAIGN_BYTES

    def job_of(index: int, plan: SetupPlan) -> ReadJob:
        seekable: Literal["place", "memory", "folder"] = "place"
        if root or index not in away:
            seekable = "folder"
        elif snapshot and local_files(plan.source):
            seekable = "memory"
        own = most_values if is_file_source(plan.source) else 0
        return ReadJob(plan, placement, folders.get(index), seekable, own)

    jobs = {index: job_of(index, plan) for index, plan in plans.items()}
    sent = [index for index in jobs if index in away and is_file_source(jobs[index].plan.source)]
    with nullcontext() if root else room_in(tempfile.gettempdir()):
        parts = plan_parts({k: jobs[k] for k in sent}, workers.n_parsers) if sent else {}
        read = _read_all(workers, {k: jobs[k] for k in sent}, parts, announce)
        read |= _read_all(here, {k: jobs[k] for k in jobs if k not in read}, {}, announce)
        unread = {k: each.setup for k, each in read.items() if isinstance(each.setup, Unread)}
        held = {k for k, each in unread.items() if isinstance(each.open_blocks, HeldBlocks)}
        theirs = {k: each for k, each in unread.items() if k in away - held}
        finished = _screen_all(workers, theirs)
        finished |= _screen_all(here, {k: each for k, each in unread.items() if k not in theirs})
    for part in chain(*parts.values()):
        Path(part.target).unlink(missing_ok=True)
    for folder in folders.values() if not root else ():
        with suppress(OSError):
            Path(folder).rmdir()  # unless samples went there
    return {k: replace(read[k], setup=finished.get(k, read[k].setup)) for k in plans}


def is_out_of_reach(setup: Setup) -> bool:
    """Whether an opened setup lies in a file or in scratch that the workers cannot get at."""
    workers, samples = current_workers(), setup.samples
    if workers is None or not isinstance(samples, StoredSamples):
        return False
    if isinstance(samples, InPlaceSamples):
        paths = set(_paths_to_read(setup))
        return bool(paths) and workers.seen(paths) != paths
    return is_scratch(samples.folder) and workers.shared_folder() is None


def _paths_to_read(source: object) -> list[str]:
    samples = source.samples if isinstance(source, Setup) else None
    if isinstance(samples, InPlaceSamples):
        return [path for path, *_ in samples.files]
    if isinstance(samples, StoredSamples):
        return [] if as_url(samples.folder) else [samples.folder]
    return local_files(source)


def _scratch_folders(plans: Mapping[int, SetupPlan], workers: Workers) -> dict[int, str]:
    """None for plain arrays. Without a shared folder, samples travel inside the graphs."""
    wanted = [k for k, plan in plans.items() if type(plan.source).__name__ != "ndarray"]
    if not wanted:
        return {}
    if (shared := workers.shared_folder()) is None:
        unseen = {k: p for k, p in plans.items() if not workers.seen(local_files(p.source))}
        cure = "the workers share no folder with the driver, so ingest the records to a URL first"
        check_unstreamed_size(_size(unseen), str(next(iter(plans.values())).name), cure)
        return {}
    with room_in(shared):
        return {index: tempfile.mkdtemp(dir=shared) for index in wanted}


def _size(plans: Mapping[int, SetupPlan]) -> int:
    """Of the local files. A folder counts as large."""
    paths = {Path(path) for plan in plans.values() for path in local_files(plan.source)}
    return sum(p.stat().st_size if p.is_file() else _SMALL_CAMPAIGN_BYTES + 1 for p in paths)


def _read_all(
    workers: Workers,
    jobs: Mapping[int, ReadJob],
    parts: Mapping[int, Sequence[TextPart]],
    announce: Callable[[int], None],
) -> dict[int, ReadSetup]:
    """The files that have `parts` are parsed beside the others, and then put together."""
    firsts = {k: parts[k][0] if k in parts else job for k, job in jobs.items()}
    calls: list[Any] = [(read_setup, job) for k, job in jobs.items() if k not in parts]
    calls += [(parse_part, part) for part in chain(*parts.values())]
    index_of = {id(first): k for k, first in firsts.items()}

    def announced(function: Callable[[Any], Any], task: Any) -> Any:
        if id(task) in index_of:
            announce(index_of[id(task)])
        return function(task)

    is_here = isinstance(workers, Threads)
    for index in () if is_here else jobs:
        announce(index)
    results = iter(workers.run("read", announced if is_here else operator.call, calls))
    read = {k: next(results) for k in jobs if k not in parts}
    parsed = {k: [next(results) for _ in each] for k, each in parts.items()}
    calls = [
        (read_parts, jobs[k], each) if do_join(each) else (read_setup, jobs[k])
        for k, each in parsed.items()
    ]
    return read | dict(zip(parsed, workers.run("read", operator.call, calls), strict=True))


def _screen_all(workers: Workers, unread: Mapping[int, Unread]) -> dict[int, Setup]:
    screened: dict[int, dict[int, ScreenedPiece]] = {index: {} for index in unread}
    todo = {index: dict(enumerate(each.pieces)) for index, each in unread.items()}
    while places := [(index, k) for index, pieces in todo.items() for k in pieces]:
        calls = [(unread[index].open_blocks, todo[index][k]) for index, k in places]
        results = workers.run("screen", screen_piece, calls)
        for (index, k), result in zip(places, results, strict=True):
            screened[index][k] = result
        todo = {k: each.again(list(screened[k].values())) for k, each in unread.items()}
    return {index: each.finish(list(screened[index].values())) for index, each in unread.items()}
