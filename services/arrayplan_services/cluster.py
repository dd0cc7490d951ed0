"""Connecting to Ray: an existing cluster, or a private one on this machine.

Ray reads its settings as it is imported, so nothing may import it before a `RayConnection` is made.
"""

import logging
import os
import secrets
import shutil
import tempfile
from pathlib import Path

from arrayplan.kernels import cache_root, thread_count
from arrayplan_rpc.store import UnavailableError

_OBJECT_STORE_BYTES = 256 * 2**20  # larger results spill to disk


def private_ray_environment(home: Path) -> dict[str, str]:
    """Return the variables for Ray processes that stay on loopback, ask for a token, and call nobody."""
    # Without this file Ray probes the cloud providers' metadata addresses, even with its statistics off.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    return {
        "ARRAYPLAN_CACHE_DIR": str(cache_root() or home),
        "HOME": str(home),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }


class RayConnection:
    """This process's connection to the Ray at `address`, or to one of its own if that is empty."""

    def __init__(self, address: str, cores: int | None = None) -> None:
        os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")
        self._home = None if address else Path(tempfile.mkdtemp(prefix="ap-"))  # short: it holds sockets
        options: dict[str, object] = {"logging_level": logging.ERROR, "log_to_driver": False}
        own_home = os.environ.get("HOME", "")
        if self._home:
            os.environ.update(private_ray_environment(self._home))
            options |= {
                "num_cpus": cores or thread_count(),
                "num_gpus": 0,
                "include_dashboard": False,
                "object_store_memory": _OBJECT_STORE_BYTES,
                "_temp_dir": str(self._home),
            }
        import ray

        try:
            ray.init(address or "local", **options)  # type: ignore[arg-type]
        except Exception as error:  # Ray raises a bare Exception for some failures
            self.close()
            raise UnavailableError(
                f"cannot {f'reach Ray at {address}' if address else 'start Ray'}: {error}"
            ) from error
        finally:
            os.environ["HOME"] = own_home

    def close(self) -> None:
        """Disconnect, and stop the private Ray."""
        import ray

        ray.shutdown()
        if self._home:
            shutil.rmtree(self._home, ignore_errors=True)
