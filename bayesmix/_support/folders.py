"""A folder of results, which is replaced as a whole or not at all.

One JSON file in it, the record, lists the files that a run wrote. Only those are ever replaced
or removed by a later run. One that the later run reads is kept, in the subfolder ``earlier``.
"""

import json
import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath, is_input, refuse_inputs, replacing, set_aside
from bayesmix._support.process import signals_held

FORMAT_VERSION = 1
_KEPT = "earlier"


def check_folder(folder: StrPath, record: str, patterns: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot be written, or has others' files that match ``patterns``.

    Call it before long work. It leaves nothing behind.
    """
    if not str(folder):
        raise InputError("The name of the output folder is empty. Use . for the current one.")
    folder, patterns = Path(folder), (record, *patterns)
    with _reporting(folder), _made(folder):
        for place in sorted({(folder / pattern).parent for pattern in patterns}):
            with _made(place), tempfile.TemporaryFile(dir=place) as probe:
                probe.write(b"\n")
        present = [path for pattern in patterns for path in folder.glob(pattern)]
        copies = (folder / name for name in _reused(folder, record).values())
        _refuse_others(folder, [*present, *filter(Path.exists, copies)], _recorded(folder, record))


def refuse_recorded_inputs(folder: Path, record: str) -> None:
    """For a folder that is to be discarded."""
    refuse_inputs(sorted(_recorded(folder, record)))


@contextmanager
def saving(
    folder: StrPath,
    record: str,
    summary: dict[str, Any],
    *,
    draft_in: Path | None = None,
    then: Callable[[], None] = lambda: None,
) -> Iterator[Path]:
    """Yield a scratch folder whose files, and then ``summary``, replace the earlier results.

    The block may still add to ``summary``, which gains ``files``. It is written as strict JSON
    under the name ``record``, last of all. The scratch folder is made in ``draft_in``, or else in
    the temporary folder. No signal comes between the replacement and the call of ``then``.
    """
    folder = Path(folder)
    # A process that is killed outright while it draws must leave nothing among the results.
    place = draft_in or f"{tempfile.gettempdir()} (the temporary folder, which TMPDIR sets)"
    with _reporting(place), ExitStack() as stack:
        if draft_in is not None:
            stack.enter_context(_made(draft_in))
        scratch = tempfile.TemporaryDirectory(prefix=".bayesmix-", dir=draft_in)
        drafts = Path(stack.enter_context(scratch))
        yield drafts
        for path, name in _reused(folder, record).items():
            set_aside(path, drafts / name)
        written = (path.relative_to(drafts) for path in drafts.rglob("*") if path.is_file())
        summary["files"] = [record, *sorted(path.as_posix() for path in written)]
        stored = plain({"format_version": FORMAT_VERSION, **summary})
        text = json.dumps(stored, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
        (drafts / record).write_text(text, "utf-8", "backslashreplace", newline="\n")
        with _reporting(folder), signals_held():
            _publish(drafts, folder, summary["files"], _recorded(folder, record))
            then()


def discard(folder: Path, record: str) -> None:
    """Remove the files that the record lists, and the folder if that leaves it empty."""
    with suppress(InputError):
        _remove(_recorded(folder, record))


def plain(value: Any) -> Any:
    """The value in JSON's own types, with None for a number that is not finite."""
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _reused(folder: Path, record: str) -> dict[Path, Path]:
    """The earlier results that are now inputs, each with the name that it is kept under."""
    inputs = [path for path in sorted(_recorded(folder, record)) if is_input(path)]
    # Writing through a link would change a file outside the results.
    refuse_inputs(path for path in inputs if path.is_symlink())
    names = {path: path.relative_to(folder) for path in inputs}
    return {path: name if name.parts[0] == _KEPT else _KEPT / name for path, name in names.items()}


def _publish(drafts: Path, folder: Path, names: list[str], earlier: set[Path]) -> None:
    targets = [folder / name for name in names]
    _refuse_others(folder, (path for path in targets if path.exists()), earlier)
    # Every file is copied before the first is renamed, and the renaming runs backwards.
    with ExitStack() as stack:
        for name, target in zip(names, targets, strict=True):
            stack.enter_context(_made(target.parent))
            shutil.copyfile(drafts / name, stack.enter_context(replacing(target)))
    _remove(earlier.difference(targets))


def _remove(paths: Iterable[Path]) -> None:
    """The deepest first, each with its folder if that is then empty."""
    for path in sorted(paths, key=lambda path: -len(path.parts)):
        with suppress(OSError):
            path.unlink()
            path.parent.rmdir()


def _recorded(folder: Path, record: str) -> set[Path]:
    """The files of the earlier run, if there was one."""
    try:
        if not (folder / record).is_file():
            return set()
        summary = json.loads((folder / record).read_bytes())
        newer = summary["format_version"] > FORMAT_VERSION
        names = [PurePosixPath(name) for name in summary["files"]]
    except (OSError, ValueError, TypeError, KeyError):
        return set()
    if newer:
        raise InputError(
            f"{folder / record} has format version {summary['format_version']}, and this bayesmix "
            f"knows only up to {FORMAT_VERSION}. Upgrade bayesmix, or choose another output folder."
        )
    return {folder / name for name in names if not name.is_absolute() and ".." not in name.parts}


def _refuse_others(folder: Path, present: Iterable[Path], earlier: set[Path]) -> None:
    others = sorted({path for path in present if path not in earlier or not path.is_file()})
    if others:
        names = ", ".join(path.relative_to(folder).as_posix() for path in others)
        raise InputError(
            f"{folder}: the results would overwrite files that no earlier run there has recorded "
            f"as its own ({names}). Move them, or choose another output folder."
        )


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Make the folder and its parents, and afterwards remove it if it is new and still empty."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    nearest = missing[-1].parent if missing else folder
    if not nearest.is_dir():
        raise InputError(f"{folder}: the results cannot be written ({nearest} is not a folder).")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        # Another job may be about to use a parent, so only the folder itself is removed.
        if missing:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def _reporting(folder: StrPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{folder}: the results cannot be written ({cause}).") from None
