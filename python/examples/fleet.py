"""Plots how far each place in a generated city is from its nearest charged vehicle: `python fleet.py OUT.png`."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import nearflow

random = np.random.default_rng(1)
vehicles = random.normal([13.40, 52.52], [0.055, 0.03], (3000, 2))
lon, lat = np.meshgrid(np.linspace(13.25, 13.55, 600), np.linspace(52.46, 52.58, 400))

with nearflow.Index() as index:
    index.update(range(3000), vehicles, fields={"battery": random.uniform(0, 100, 3000)})
    metres, ids = index.query(np.column_stack([lon.ravel(), lat.ravel()]), k=1, where="battery > 70")

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
image = axes.pcolormesh(lon, lat, metres.reshape(lon.shape), vmax=2000)
axes.scatter(vehicles[np.unique(ids), 0], vehicles[np.unique(ids), 1], s=1, color="white")
axes.set(xlim=(13.25, 13.55), ylim=(52.46, 52.58), xlabel="Longitude", ylabel="Latitude")
figure.colorbar(image, label="Metres to the nearest vehicle with over 70% battery", extend="max")
figure.savefig(sys.argv[1], dpi=100)
