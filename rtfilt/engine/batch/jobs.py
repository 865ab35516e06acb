"""What a worker does with its files, wherever it runs."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from rtfilt.errors import RtfiltError, RtfiltWarning, RunError

_MOST_TASKS_A_CHUNK, _MOST_BYTES_A_CHUNK = 16, 4_000_000
_LEAST_CHUNKS_A_WORKER = 4

_Value = TypeVar("_Value")


class Task(NamedTuple):
    number: int
    path: str
    """Absolute, as a cluster's workers have working folders of their own."""
    size_bytes: int
    details: Any = None


@dataclass
class Outcome(Generic[_Value]):
    """Its messages leave out the name of the task's file."""

    task: Task
    value: _Value | None = None
    error: RtfiltError | None = None
    warnings: list[str] = field(default_factory=list)


Job: TypeAlias = Callable[[Task], _Value]
"""Picklable. A worker keeps one copy for all its tasks, and with it the filters' designs."""
Chunk: TypeAlias = Sequence[Task]


def chunks_of(tasks: Sequence[Task], workers: int) -> list[Chunk]:
    """Short files travel together, as a message to a worker can cost more than one of them."""
    most_tasks = min(_MOST_TASKS_A_CHUNK, len(tasks) // (_LEAST_CHUNKS_A_WORKER * workers))
    chunks: list[list[Task]] = []
    size_bytes = 0
    for task in tasks:
        size_bytes += task.size_bytes
        if not chunks or len(chunks[-1]) >= most_tasks or size_bytes > _MOST_BYTES_A_CHUNK:
            chunks.append([])
            size_bytes = task.size_bytes
        chunks[-1].append(task)
    return list(chunks)


def run_chunk(job: Job[_Value], chunk: Chunk) -> list[Outcome[_Value]]:
    return [attempt(job, task) for task in chunk]


def attempt(job: Job[_Value], task: Task) -> Outcome[_Value]:
    outcome: Outcome[_Value] = Outcome(task)
    with warnings_heard() as heard:
        try:
            outcome.value = job(task)
        except RtfiltError as error:
            error.args = (str(error).removeprefix(f"{task.path}: "),)
            outcome.error = error
        except OSError as error:
            is_other = error.filename and os.fsdecode(error.filename) != task.path
            place = f"{os.fsdecode(error.filename)}: " if is_other else ""
            outcome.error = RunError(f"{place}{error.strerror or error}")
        except MemoryError:
            outcome.error = RunError("out of memory; lower --jobs")
        except Exception as error:  # whatever one file does, the others go on
            outcome.error = RunError(f"unexpected {type(error).__name__}: {error}")
    outcome.warnings = [message.removeprefix(f"{task.path}: ") for message in heard]
    return outcome


def lost(task: Task) -> Outcome[Any]:
    """For a file that was tried again, alone, and took its worker down again."""
    return Outcome(task, error=RunError("each worker that tried it died; is memory short?"))


class _Listening(threading.local):
    heard: list[str] | None = None


_listening = _Listening()
_show_elsewhere = warnings.showwarning


def _show(message: Warning | str, *details: Any, **named: Any) -> None:
    if _listening.heard is not None and isinstance(message, RtfiltWarning):
        _listening.heard.append(str(message))
    else:
        _show_elsewhere(message, *details, **named)


def route_warnings() -> None:
    """Lets `warnings_heard` work in this process from now on.

    `warnings.catch_warnings` would mix up the files of a cluster worker's threads.
    """
    global _show_elsewhere
    if (current := warnings.showwarning) is not _show:
        _show_elsewhere, warnings.showwarning = current, _show
    if warnings.filters[:1] != [("always", None, RtfiltWarning, None, 0)]:
        warnings.simplefilter("always", RtfiltWarning)


@contextmanager
def warnings_heard() -> Iterator[list[str]]:
    """Collects this thread's warnings instead of showing them."""
    heard: list[str] = []
    outer, _listening.heard = _listening.heard, heard
    try:
        yield heard
    finally:
        _listening.heard = outer
