"""Draw the README's picture: `python examples/picture.py docs/diabetes.png`. It needs the plot extra."""

import sys

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

import frame_collinear  # noqa: F401  (registers .collin)

df = load_diabetes(as_frame=True, scaled=False).frame
figure, (left, right) = plt.subplots(1, 2, figsize=(12.5, 4.6), layout="constrained", width_ratios=[1.15, 1])
df.collin.plot.vdp(y="target", ax=left)
df.collin.plot.ridge_path("target", ax=right)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "diabetes.png", dpi=100)
