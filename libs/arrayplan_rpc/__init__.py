"""The gRPC API. `Client`, `ServerError` and the messages in `v1` are public; the rest is private."""

from arrayplan_rpc.client import Client
from arrayplan_rpc.statuses import ServerError

__all__ = ["Client", "ServerError"]
