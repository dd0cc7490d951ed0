version: v2
modules:
  - path: protos
  # Google's own protos, which `make protos` copies from the googleapis-common-protos package.
  - path: .venv/googleapis
    lint:
      ignore: [.venv/googleapis]
lint:
  use: [STANDARD, COMMENTS]
  # Google's API guidelines have methods return the resource or the operation itself, which these two forbid.
  except: [RPC_REQUEST_RESPONSE_UNIQUE, RPC_RESPONSE_STANDARD_NAME]
