"""`python sionna_paths.py JOB OUT`: the paper's Eq. 9 from Sionna RT's path solver, for the job's `users`."""

import runpy
import sys

import numpy as np
from sionna import rt

job = dict(np.load(sys.argv[1]))
scene = runpy.run_path(str(job["worker"]))["build_scene"](job)
scene.tx_array = rt.PlanarArray(num_rows=2, num_cols=8, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
for number, position in enumerate(job["users"]):
    scene.add(rt.Receiver(f"user-{number}", position=position.tolist()))
paths = rt.PathSolver()(scene, max_depth=5, refraction=False, diffraction=True, samples_per_src=100_000)
response = paths.cfr(rt.subcarrier_frequencies(256, 100e6 / 256), out_type="numpy")
np.save(sys.argv[2], (abs(response) ** 2).mean(axis=-1).reshape(len(job["users"]), -1).sum(axis=1))
