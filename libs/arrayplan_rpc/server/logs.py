"""Logs as one JSON object a line, on standard error."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

OPERATION: ContextVar[str] = ContextVar("operation", default="")
"""The operation that the present thread works for."""

_LOGGER = logging.getLogger("arrayplan")


def log(message: str, *, level: int = logging.INFO, trace: bool = False, **details: Any) -> None:
    """Log an event, with the traceback of the exception being handled if asked."""
    _LOGGER.log(level, message, exc_info=trace, extra={"details": details})


def start_logging(service: str) -> None:
    """Send this process's logs, its libraries' included, through the JSON formatter."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter(service))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _LOGGER.setLevel(logging.INFO)


class _JsonFormatter(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "message": record.getMessage(),
            "operation": OPERATION.get(),
            "trace": self.formatException(record.exc_info) if record.exc_info else "",
        }
        return json.dumps({key: value for key, value in entry.items() if value} | getattr(record, "details", {}))
