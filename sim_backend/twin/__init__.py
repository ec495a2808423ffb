"""An emulated array behind the iiod 0.x text protocol."""
