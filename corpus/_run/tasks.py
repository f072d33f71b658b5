"""Carrying out a study: a task for each file and codec, and their outcomes put in order."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import median_low
from typing import Any, TypeAlias

from subband._values.options import EncodeOptions, Progress
from subband.corpus._measure.sources import CorpusItem, Remark
from subband.corpus._measure.sweep import Point, Sweep
from subband.corpus._measure.theory import SpectrumTask, pooled_spectrum
from subband.corpus._run.executor import Outcome
from subband.corpus._run.results import Results, Section
from subband.corpus._run.resume import Task, default_cache, run_tasks
from subband.corpus._run.study import Plan, Study

# A file and a codec's name. The file's spectrum has no codec.
_TaskName: TypeAlias = tuple[CorpusItem, str | None]


def run_study(
    study: Study,
    cache: str | os.PathLike[str] | bool,
    *,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Results:
    """The results do not depend on where, or in which order, the tasks ran."""
    threads = EncodeOptions(threads=threads).threads
    folder = default_cache() if cache is True else Path(cache) if cache else None
    names, tasks = zip(*_tasks(study), strict=True)
    done = run_tasks(tasks, folder, threads=threads, scheduler=scheduler, progress=progress)
    outcomes = dict(zip(names, done, strict=True))
    failures, notes, sections = list(study.found.failures), list(study.found.notes), []
    for (source, codec), outcome in outcomes.items():
        if codec is not None and outcomes[source, None].error is not None:
            continue  # The file cannot be read, and one error is enough.
        if outcome.error:
            failures.append(Remark(source.name, codec, outcome.error))
        else:
            notes += [Remark(source.name, codec, text) for text in outcome.warnings]
    for medium, plan in study.plans.items():
        read = [
            s for s in study.found.sources if s.medium == medium and outcomes[s, None].error is None
        ]
        if read:
            sections.append(_section(plan, read, outcomes))
    return Results(tuple(sections), tuple(failures), tuple(notes), study.missing)


def _tasks(study: Study) -> Iterator[tuple[_TaskName, Task]]:
    for source in study.found.sources:
        plan = study.plans[source.medium]
        for codec in plan.codecs:
            span = plan.rates[0], plan.rates[-1]
            yield (source, codec.name), Sweep(source, codec, plan.metrics, span)
        yield (source, None), SpectrumTask(source, plan.banks, plan.as_given)


def _section(
    plan: Plan, sources: Sequence[CorpusItem], outcomes: Mapping[_TaskName, Outcome[Any]]
) -> Section:
    spectra: list[Any] = [outcomes[source, None].result for source in sources]
    curves = {
        codec.name: {
            source.name: tuple(Point(**fields) for fields in points)
            for source in sources
            if (points := outcomes[source, codec.name].result)
        }
        for codec in plan.codecs
    }
    gains = {
        name: {
            s.name: x["gains"][name] for s, x in zip(sources, spectra, strict=True) if x["gains"]
        }
        for name in plan.banks
    }
    depths = {source.name: it["depth"] for source, it in zip(sources, spectra, strict=True)}
    length = median_low(it["length"] for it in spectra)
    return Section(plan, tuple(sources), curves, gains, pooled_spectrum(spectra), depths, length)
