"""The `arrayplan` command. Its flags and output are public; its Python names are not."""
