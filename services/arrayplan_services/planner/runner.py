"""Taking unfinished operations from the store and running them.

A planner holds an operation by a lease that it keeps renewing. When it dies, the lease runs out and another planner
takes over. A planner that was only slow finds that it no longer owns the record, and its result is dropped.
"""

import logging
import math
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from google.protobuf.json_format import MessageToDict

from arrayplan.errors import ArrayplanError, CoverageError, InputError
from arrayplan_rpc import channels
from arrayplan_rpc.server import metrics
from arrayplan_rpc.server.config import Config
from arrayplan_rpc.server.logs import OPERATION, log
from arrayplan_rpc.statuses import Code, ServerError, status_of
from arrayplan_rpc.store import MissingError, UnavailableError
from arrayplan_services.planner.records import Record, Records

_TICK_S = 0.5
_OUTCOMES = "succeeded", "refused", "failed", "cancelled"


class StoppedError(Exception):
    """The operation is no longer this planner's to run."""


class Job:
    """An operation that this planner is running."""

    def __init__(self, record: Record, records: Records) -> None:
        self.record, self._records = record, records
        self.stopped = threading.Event()

    def check(self, *_: object) -> None:
        """Raise if the work should stop."""
        if self.stopped.is_set():
            raise StoppedError

    def report(self, stage: str, done: int, total: int) -> None:
        """Record progress, if the store is up."""
        with suppress(UnavailableError):
            self.change(lambda record: replace(record, stage=stage, done=done, total=total))
        self.check()

    def change(self, edit: Callable[[Record], Record | None]) -> bool:
        """Change the record if it is still this job's, and else stop the job. Return whether it was changed."""
        owner = self.record.owner
        try:
            record, changed = self._records.change(self.record.name, lambda r: edit(r) if r.owner == owner else None)
        except MissingError:
            self.stopped.set()
            return False
        if record.owner != owner:
            self.stopped.set()
        return changed


Work = Callable[[Job], dict[str, Any]]
"""Runs a job, and returns the fields to set in its record as it succeeds."""


class Runner:
    """Runs up to a number of operations of each kind at a time. `kinds` gives each kind's work and that number."""

    def __init__(self, records: Records, config: Config, kinds: Mapping[str, tuple[Work, int]]) -> None:
        self._records, self._config, self._kinds = records, config, kinds
        self._jobs: dict[str, Job] = {}
        self._wake, self._draining, self._closed = threading.Event(), threading.Event(), threading.Event()
        for kind in kinds:
            for outcome in _OUTCOMES:
                metrics.OPERATIONS.labels(kind, outcome)
        self._thread = threading.Thread(target=self._tend, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Look at the store now, rather than at the next tick."""
        self._wake.set()

    def drain(self) -> None:
        """Take no more, let the running operations end within the grace time, and hand over those that don't."""
        self._draining.set()
        deadline = time.monotonic() + self._config.grace_s
        while self._jobs and time.monotonic() < deadline:
            time.sleep(0.05)
        self._closed.set()
        self._thread.join(2 * _TICK_S)
        for job in list(self._jobs.values()):
            with suppress(UnavailableError):
                job.change(lambda record: replace(record, state="QUEUED", owner="", lease_until_s=0.0))
            job.stopped.set()

    def _tend(self) -> None:
        while not self._closed.is_set():
            self._wake.clear()
            try:
                for job in list(self._jobs.values()):
                    job.change(self._renewed)
                self._take_work()
            except UnavailableError:
                pass  # the store's own metric and log tell of it
            except Exception:
                log("could not tend the queue", level=logging.ERROR, trace=True)
            self._wake.wait(_TICK_S)

    def _renewed(self, record: Record) -> Record | None:
        until_s = time.time() + self._config.lease_s
        return (
            replace(record, lease_until_s=until_s)
            if until_s > record.lease_until_s + self._config.lease_s / 3
            else None
        )

    def _claimed(self, record: Record) -> Record | None:
        if record.lease_until_s > time.time():
            return None
        return replace(
            record, state="RUNNING", owner=uuid.uuid4().hex, lease_until_s=time.time() + self._config.lease_s
        )

    def _take_work(self) -> None:
        waiting = 0
        for record in self._records.unfinished():
            if record.name in self._jobs or record.lease_until_s > time.time() or record.kind not in self._kinds:
                continue
            running = sum(job.record.kind == record.kind for job in list(self._jobs.values()))
            if self._draining.is_set() or running >= self._kinds[record.kind][1]:
                waiting += 1
                continue
            with suppress(MissingError):
                claimed, is_ours = self._records.change(record.name, self._claimed)
                if is_ours:
                    self._jobs[record.name] = job = Job(claimed, self._records)
                    threading.Thread(target=self._run, args=(job,), daemon=True).start()
        metrics.QUEUE_DEPTH.labels("planner").set(waiting)

    def _run(self, job: Job) -> None:
        OPERATION.set(f"operations/{job.record.name}")
        log("started")
        try:
            state, outcome, fields = self._attempt(job)

            def end() -> bool:
                job.check()
                return job.change(lambda record: record.ending(state, **fields))

            if channels.retrying(end, math.inf, job.stopped.wait):
                count_ending(job.record, outcome)
        except StoppedError:
            log("given up: cancelled, deleted or handed over")
        finally:
            del self._jobs[job.record.name]
            self.wake()

    def _attempt(self, job: Job) -> tuple[str, str, dict[str, Any]]:
        """Return the state that the job ends in, its outcome for the metrics, and its record's new fields."""
        try:
            return "SUCCEEDED", "succeeded", self._kinds[job.record.kind][0](job)
        except StoppedError:
            raise
        except ArrayplanError as known:
            error = known
        except Exception:
            log("unexpected error", level=logging.ERROR, trace=True)
            error = ServerError(Code.INTERNAL, "the planner failed unexpectedly; its log has the cause.")
        outcome = "refused" if isinstance(error, InputError | CoverageError) else "failed"
        return "FAILED", outcome, {"error": MessageToDict(status_of(error))}


def count_ending(record: Record, outcome: str) -> None:
    """Count and log an operation's end. Only the planner whose write ended it does so."""
    metrics.OPERATIONS.labels(record.kind, outcome).inc()
    log("ended", outcome=outcome)
