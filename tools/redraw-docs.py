"""Redraw the pictures of the pages that the tests run, or of the pages named, in docs/images."""

import os
import sys
import tempfile
from pathlib import Path

from PIL import Image

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from helpers import pages  # noqa: E402

for page in [Path(name).resolve() for name in sys.argv[1:]] or pages.RUNNABLE:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for shown, printed in pages.run(page)[1]:
            if not pages.agree(shown, printed):
                print(f"{page.name} should now show:\n{printed}")
        for picture in pages.pictures(page):
            with Image.open(picture.name) as image:  # a palette makes the file much smaller
                small = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
            small.save(picture, optimize=True)
        os.chdir(pages.DOCS)
