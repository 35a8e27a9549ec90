"""Write the sample files again. Needs scikit-learn, which bundles the digits."""

from pathlib import Path

import numpy as np
from PIL import Image
from sklearn.datasets import load_digits

HERE = Path(__file__).parent
FACE_WIDTH, FACE_HEIGHT = 32, 40


def write_counts() -> None:
    """Poisson counts from five overlapping programmes: 120 genes x 40 samples, and 6 more."""
    random = np.random.default_rng(5)
    programmes = random.gamma(0.5, 30, (120, 5))
    counts = random.poisson(programmes @ random.gamma(0.6, 1, (5, 46))).astype(str)
    with_holes = np.where(random.random((120, 40)) < 0.08, "", counts[:, :40])
    for name, cells, first in (
        ("counts.csv", counts[:, :40], 1),
        ("counts_with_holes.csv", with_holes, 1),
        ("new_counts.csv", counts[:, 40:], 41),
    ):
        header = ["gene", *(f"sample_{first + j:02d}" for j in range(cells.shape[1]))]
        rows = [[f"gene_{i + 1:03d}", *row] for i, row in enumerate(cells)]
        (HERE / name).write_text("".join(",".join(row) + "\n" for row in [header, *rows]))


def draw_face(random: np.random.Generator) -> np.ndarray:
    y, x = np.mgrid[-1 : 1 : FACE_HEIGHT * 1j, -1 : 1 : FACE_WIDTH * 1j]
    x, y = x + random.normal(0, 0.03), y + random.normal(0, 0.03)

    def oval(across, down, width, height):
        distance = np.hypot((x - across) / width, (y - down) / height)
        return 0.5 - 0.5 * np.tanh(5 * (distance - 1))

    width, eyes, smile = random.uniform([0.6, 0.24, -0.6], [0.8, 0.34, 1.4])
    face = oval(0, 0.05, width, 0.85) * (random.uniform(0.6, 0.85) + random.normal(0, 0.15) * x)
    face *= 1 - random.uniform(0.4, 1) * oval(0, -0.85, 0.9, random.uniform(0.25, 0.45))
    for side in (-1, 1):
        face *= 1 - oval(side * eyes, -0.12, 0.13, random.uniform(0.05, 0.08))
        face *= 1 - 0.6 * oval(side * eyes, -0.29, 0.18, 0.035)
    face *= 1 - 0.3 * oval(0, 0.2, 0.09, 0.08)
    face *= 1 - 0.85 * oval(0, 0.52 - smile * x**2, random.uniform(0.22, 0.34), 0.06)
    return (255 * face.clip(0, 1)).round().astype(np.uint8)


def write_faces() -> None:
    folder, random = HERE / "synthetic_faces", np.random.default_rng(0)
    folder.mkdir(exist_ok=True)
    for number in range(1, 61):
        Image.fromarray(draw_face(random)).save(folder / f"face{number}.png")


if __name__ == "__main__":
    np.save(HERE / "digits.npy", load_digits().data.astype(np.uint8))
    write_counts()
    write_faces()
