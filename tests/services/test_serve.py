"""`arrayplan serve`, tokens and TLS."""

import os
import signal
import subprocess

import grpc
import psutil
import pytest

from arrayplan_rpc import ServerError
from arrayplan_rpc.server.calls import Queue
from arrayplan_rpc.server.config import Config
from tests.servers import BIN, System, free_port, kill_tree, wait_until
from tests.support import DISTRICT

CELL = (DISTRICT, "--center", "50,10", "--size", "30x30")


def test_a_stages_queue_is_bounded():
    queue = Queue("environment", Config(workers=1, queue=1))

    def third_call():
        with queue.turn(lambda: None):
            pass

    with queue.turn(lambda: None), pytest.raises(ServerError, match="queue is full"), queue.turn(third_call):
        pass
    third_call()


def test_a_service_refuses_to_leave_loopback_without_a_token(cli, monkeypatch):
    monkeypatch.setenv("ARRAYPLAN_HOST", "0.0.0.0")
    monkeypatch.delenv("ARRAYPLAN_TOKEN", raising=False)
    run = cli("serve", "planner")
    assert run.status == 2
    assert "without a token" in run.err


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.servers
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_serve_starts_everything_on_loopback_and_leaves_no_process(cli, tmp_path, stop):
    port = free_port()
    serve = subprocess.Popen([BIN / "arrayplan", "serve", "--port", str(port)], cwd=tmp_path, stdout=subprocess.PIPE)
    try:
        assert any(line.startswith(b"Ready") for line in serve.stdout)
        assert cli("plan", *CELL, "--server", f"127.0.0.1:{port}").status == 0
        family = psutil.Process(serve.pid).children(recursive=True)
        hosts = {connection.laddr.ip for process in family for connection in process.net_connections()}
        assert hosts <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
        os.kill(serve.pid, stop)
        assert serve.wait(60) == (0 if stop == signal.SIGINT else -stop)
        wait_until(lambda: all(map(is_gone, family)), "every process to end", 30)
    finally:
        kill_tree(serve)
        serve.stdout.close()


@pytest.mark.servers
def test_tokens_and_tls(cli, tmp_path, monkeypatch):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    options = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *options.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    with System(tmp_path, token="secret", tls_cert=cert, tls_key=key) as system:
        refusals = [({"token": token, "ca_file": cert}, grpc.StatusCode.UNAUTHENTICATED) for token in (None, "secre")]
        for options, code in [
            *refusals,
            ({}, grpc.StatusCode.UNAVAILABLE),
            ({"tls": True}, grpc.StatusCode.UNAVAILABLE),
        ]:
            with pytest.raises(ServerError) as caught:
                system.client(patience_s=0, **options).upload_map(DISTRICT)
            assert caught.value.code == code
        monkeypatch.setenv("ARRAYPLAN_TOKEN", "secret")
        monkeypatch.setenv("ARRAYPLAN_TLS_CA", str(cert))
        assert cli("plan", *CELL, "--server", system.address()).status == 0
