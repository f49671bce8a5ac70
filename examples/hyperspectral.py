"""Compress a hyperspectral cube into nonnegative maps and spectra."""

import ascpd

cube = ascpd.datasets.indian_pines()  # or ascpd.load("scene.hdr"): rows x columns x bands
result = ascpd.decompose(cube, rank=20, constraint="nonnegative", random_state=0)

print(f"relative error: {result.relative_error:.4f}")
print(f"compression: {cube.size / (result.rank * sum(cube.shape)):.0f} times")

spectrum = result.predict(70, 70)  # one pixel, without building the whole cube
print(f"pixel (70, 70), band 30: measured {cube[70, 70, 30]:.0f}, model {spectrum[30]:.0f}")

result.dims = ("row", "column", "band")  # for the plot's axes; an ENVI file brings its own
result.save("indian_pines.npz")
ascpd.plot.components(result, cube, components=6).savefig("indian_pines.png")
