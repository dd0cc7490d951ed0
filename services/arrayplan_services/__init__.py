"""The five services: thin shells on the library. Their gRPC API is public; their Python names are not."""
