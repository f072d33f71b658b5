"""Running tasks so that none is done twice: each result is kept under a digest of its inputs."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import closing
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

from subband._values.options import Progress
from subband.corpus._measure.sources import CorpusItem
from subband.corpus._measure.sweep import Sweep
from subband.corpus._measure.theory import SpectrumTask
from subband.corpus._run.executor import Outcome, run_jobs
from subband.design._errors import SubbandError, warn

_version_of = cache(metadata.version)
# Work on one file. Its cache key and its result are JSON data.
Task: TypeAlias = Sweep | SpectrumTask


def default_cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path(os.path.expanduser("~"), ".cache")  # noqa: PTH111
    return Path(home, "subband", "evaluate")


def run_tasks(
    tasks: Sequence[Task],
    folder: Path | None,
    *,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Outcome[Any]]:
    """An outcome for each task, in their order. Those that `folder` holds are not run again."""
    digest = cache(CorpusItem.digest)
    keys = [_key(task, digest(task.source)) for task in tasks]
    outcomes = {key: kept for key in keys if folder and (kept := _recall(folder / key))}
    jobs = [(task, key) for task, key in zip(tasks, keys, strict=True) if key not in outcomes]
    failures: dict[int, Outcome[Any]] = {}
    if progress:
        progress(len(tasks) - len(jobs), len(tasks))
    with closing(run_jobs(_run_checked, jobs, threads=threads, scheduler=scheduler)) as finished:
        for done, ((task, key), outcome) in enumerate(finished, len(tasks) - len(jobs) + 1):
            if outcome.error is not None:  # It may name the file, and may not happen again.
                failures[id(task)] = outcome
            else:
                outcomes[key] = outcome
                if folder and not _keep(folder / key, outcome):
                    folder = None
            if progress:
                progress(done, len(tasks))
    return [failures.get(id(task)) or outcomes[key] for task, key in zip(tasks, keys, strict=True)]


def _run_checked(job: tuple[Task, str]) -> Any:
    task, key = job
    result = task.run()
    if _key(task, task.source.digest()) != key:
        raise SubbandError(
            "The file changed during the run, or the worker has other versions of subband or of "
            "its libraries; make them the same, and run this again."
        )
    return result


def _key(task: Task, content: str) -> str:
    inputs = json.dumps([_version_of("subband"), content, task.cache_key()])
    return f"{hashlib.sha256(inputs.encode()).hexdigest()[:32]}.json"


def _recall(path: Path) -> Outcome[Any] | None:
    try:
        result, notes = json.loads(path.read_bytes())
        return Outcome(result, warnings=tuple(notes))
    except (OSError, ValueError, TypeError):
        return None


def _keep(path: Path, outcome: Outcome[Any]) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A write that is cut short leaves no valid JSON, so it is never recalled.
        path.write_text(json.dumps([outcome.result, outcome.warnings]))
    except OSError as error:
        warn(
            f"Cannot keep results in {path.parent} ({error.strerror}), so this run cannot be "
            "resumed; name another folder with --cache."
        )
        return False
    return True
