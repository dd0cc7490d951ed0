"""The five services: thin shells on the library. Their gRPC API is public; their Python names are not."""

import os

# Ray starts its processes by fork and exec, and gRPC's fork handlers now and then crash the child in between.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
