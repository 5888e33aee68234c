"""How long a controller image takes to build and to execute in Python, and how large it is.

python -m benchmarks.image
"""

import time
from collections.abc import Callable

import numpy as np

from hil_adapters.image import LOSING, Executor, Image, Relation, build_image

TICKS = 50_000


def builder(cells: int, kind: str) -> Callable[[], bytes]:
    """A square grid with wavy bands of five inputs."""
    a, b = np.meshgrid(*[np.linspace(-0.5, 0.5, cells)] * 2, indexing="ij", sparse=True)
    height = (b - 0.2 * a + 0.02 * np.sin(20 * b + 30 * a)).ravel()
    choice = np.where(np.abs(height) > 0.42, LOSING, np.digitize(height, [-0.3, -0.1, 0.1, 0.3]))
    allowed = np.abs(choice[:, None] - np.arange(5)) <= 1 if kind == "fewest switches" else None
    successor = relation = None
    if kind == "abf":
        successor = np.broadcast_to(np.arange(cells**2), (5, cells**2))
        relation = Relation(np.eye(2), np.zeros(2), 0.01, 0.02)
    return lambda: build_image(
        low=[-0.5, -0.5],
        high=[0.5, 0.5],
        shape=(cells, cells),
        inputs=np.linspace(-1, 1, 5)[:, None],
        safe_input=np.zeros(1),
        period=0.01,
        model="",
        choice=choice,
        allowed=allowed,
        successor=successor,
        relation=relation,
    )


def main() -> None:
    print(f"{'kind':16} {'cells':>10} {'bytes':>8} {'build, ms':>10} {'tick, us':>9}   (CPU time)")
    for kind in ("static", "fewest switches", "abf"):
        for cells in (800, 2530):
            build = builder(cells, kind)
            began = time.process_time()
            blob = build()
            built = time.process_time() - began
            executor, x = Executor(Image.from_bytes(blob)), np.zeros(2)
            began = time.process_time()
            for _ in range(TICKS):
                executor.tick(x)
            tick = (time.process_time() - began) / TICKS
            print(f"{kind:16} {cells**2:10,} {len(blob):8,} {1e3 * built:10.0f} {1e6 * tick:9.1f}")


if __name__ == "__main__":
    main()
