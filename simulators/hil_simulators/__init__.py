"""Plants with known equations, and the virtual rig. The public names are in `hil`."""

__all__: list[str] = []
