"""Running one service in this process, or all five as child processes."""

import os
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from contextlib import ExitStack, suppress
from importlib import import_module

from arrayplan.errors import ArrayplanError, InputError
from arrayplan_rpc.server.config import FIRST_METRICS_PORT, FIRST_PORT, SERVICES, Config
from arrayplan_rpc.server.logs import log, start_logging
from arrayplan_rpc.server.serving import serve
from arrayplan_rpc.store import open_store

_SUPERVISED = "ARRAYPLAN_SUPERVISED"
_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run_service(name: str, config: Config) -> None:
    """Run one service until it is told to stop."""
    config.check_exposure()
    start_logging(name)
    if os.environ.pop(_SUPERVISED, None):
        threading.Thread(target=_stop_with_parent, daemon=True).start()
    serve(name, import_module(f"arrayplan_services.{name}").SERVICE(config, open_store(config.store)))


def _stop_with_parent() -> None:
    """The supervisor holds the other end of standard input, so this ends even after it is killed outright."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def run_all(config: Config) -> None:
    """Run every service, restart any that dies, and stop them all on SIGTERM, SIGINT or SIGHUP."""
    config.check_exposure()
    open_store(config.store)
    start_logging("supervisor")
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    environments = _environments(config)
    children = {name: _start(name, environment) for name, environment in environments.items()}
    try:
        for name, environment in environments.items():
            while not (stopping.wait(0.1) or _is_ready(environment)):
                if (status := children[name].poll()) is not None:
                    kind = InputError if status == 2 else ArrayplanError
                    raise kind(f"the {name} service could not start; its message is above.")
        if not stopping.is_set():
            _announce(environments, config)
        while not stopping.wait(1.0):
            for name, child in children.items():
                if child.poll() is not None:
                    log("restarting", restarted=name, status=child.returncode)
                    _end(child, 0)
                    children[name] = _start(name, environments[name])
    finally:
        # The planner goes first, so that it can finish its plans while the stages still answer.
        for group in (SERVICES[:1], SERVICES[1:]):
            for name in group:
                children[name].terminate()
            for name in group:
                _end(children[name], 2 * config.grace_s + 5)


def _environments(config: Config) -> dict[str, dict[str, str]]:
    """Give each service its usual ports, or free ones where those are taken. Only the planner may leave loopback."""
    with ExitStack() as held:

        def free_port(wanted: int) -> int:
            probe = held.enter_context(socket.socket())
            try:
                probe.bind(("127.0.0.1", wanted))
            except (OSError, OverflowError):
                probe.bind(("127.0.0.1", 0))
            return int(probe.getsockname()[1])

        first, first_metrics = config.port or FIRST_PORT, config.metrics_port or FIRST_METRICS_PORT
        free_port(first)
        ports = [first, *(free_port(first + place) for place in range(1, len(SERVICES)))]
        metrics_ports = [free_port(first_metrics + place) for place in range(len(SERVICES))]
    shared = {"MALLOC_ARENA_MAX": "2", **os.environ, "ARRAYPLAN_STORE": config.store, _SUPERVISED: "1"}
    shared |= {f"ARRAYPLAN_{name.upper()}_ADDRESS": f"127.0.0.1:{p}" for name, p in zip(SERVICES, ports, strict=True)}
    return {
        name: shared
        | {"ARRAYPLAN_HOST": config.host if name == "planner" else "127.0.0.1"}
        | {"ARRAYPLAN_PORT": str(port), "ARRAYPLAN_METRICS_PORT": str(metrics_port)}
        for name, port, metrics_port in zip(SERVICES, ports, metrics_ports, strict=True)
    }


def _start(name: str, environment: dict[str, str]) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", "-m", "arrayplan_cli", "serve", name]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, start_new_session=True)


def _end(child: subprocess.Popen[bytes], patience_s: float) -> None:
    """Wait for a child, then end whatever is left of its process group."""
    with suppress(subprocess.TimeoutExpired):
        child.wait(patience_s)
    with suppress(ProcessLookupError):
        os.killpg(child.pid, signal.SIGKILL)
    child.communicate()


def _http_address(environment: dict[str, str]) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(environment["ARRAYPLAN_HOST"], environment["ARRAYPLAN_HOST"])
    return f"http://{f'[{host}]' if ':' in host else host}:{environment['ARRAYPLAN_METRICS_PORT']}"


def _is_ready(environment: dict[str, str]) -> bool:
    try:
        _NO_PROXY.open(f"{_http_address(environment)}/readyz", timeout=2).close()
    except OSError:
        return False
    return True


def _announce(environments: dict[str, dict[str, str]], config: Config) -> None:
    for name, environment in environments.items():
        address = f"{environment['ARRAYPLAN_HOST']}:{environment['ARRAYPLAN_PORT']}"
        print(f"{name:13} {address:22} {_http_address(environment)}/metrics")
    print(f"Ready, with the store in {config.store}. Ctrl-C stops all.", flush=True)
