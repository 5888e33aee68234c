"""Asks a plant one question: from x, under u, where next? The public names are in `hil`."""

__all__: list[str] = []
