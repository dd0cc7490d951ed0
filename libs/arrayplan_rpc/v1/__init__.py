"""The generated messages and stubs of the arrayplan.v1 API. `make protos` writes them."""
