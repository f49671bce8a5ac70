"""From excitation-emission matrices to a validated model: eem_folder.py SAMPLES RANK [BLANKS]"""

import sys

import xarray as xr

import ascpd

rank, dims = int(sys.argv[2]), ["sample", "emission", "excitation"]
folders = [ascpd.load(folder, dims=dims, missing=0) for folder in [sys.argv[1], *sys.argv[3:]]]
eems, *blanks = (xr.DataArray(files[...], files.coords, dims) for files in folders)
if blanks:  # the blank of set01_river.csv is set01.csv
    sets = [name.split("_")[0] for name in eems["sample"].values]
    eems = eems - blanks[0].sel(sample=sets).assign_coords(sample=eems["sample"])
eems = eems.sel(emission=slice(300, 580), excitation=slice(250, None))  # without the noisy ends
eems, _ = ascpd.preprocessing.scale(ascpd.fluorescence.remove_scatter(eems), "sample")

options = {"constraint": "nonnegative", "n_starts": 3, "random_state": 0}
model = ascpd.decompose(eems, rank, **options)
halves = ascpd.diagnostics.split_half(eems, rank, model=model, repeats=5, **options)
print(halves)
ascpd.plot.report(model, "report.html", eems, split_half=halves)
if halves.validated and not model.doubts:
    ascpd.fluorescence.write_openfluor(model, "openfluor.txt", validation="split-half")
