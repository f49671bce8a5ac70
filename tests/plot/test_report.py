from html.parser import HTMLParser

import numpy as np
import pytest

from ascpd import plot
from helpers.results import make_result

MARKUP = "<b>a</b> & $_$ 水"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1], data))

    def within(self, tag):
        return [text for own, text in self.texts if own == tag]


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_page_stands_alone_and_labels_stay_text(tmp_path):
    names = np.array([MARKUP, *map(str, range(19))])
    result = make_result((20, 5, 6), 1, dims=("<i>", "b", "c"), coords=(names, None, None))
    tensor = result.to_tensor()
    tensor[0] += 1
    tensor[:, 2] = np.nan
    plot.report(result, tmp_path / "r.html", tensor)
    page = Page(tmp_path / "r.html")
    assert page.within("h2") == ["Summary", "Warnings", "Factors", "Residuals", "Outliers"]
    assert not {"b", "i", "script", "link"} & set(page.tags)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert MARKUP in page.within("td")
    assert MARKUP in page.within("text")
    mismatch, hole = page.within("li")
    assert "the fit recorded 0.125" in mismatch
    assert "along b at 2" in hole


def test_warnings_need_no_tensor(tmp_path):
    starts = {"start_errors": (0.125, 0.125), "start_agreement": (1, 0.4)}
    result = make_result(converged=False, stop_reason="max_iter", **starts)
    result.weights = np.array([5.0, -5.0, 0.0])
    for factor in result.factors:
        factor[:, 1] = factor[:, 0] + 0.01
    plot.report(result, tmp_path / "r.html")
    found = Page(tmp_path / "r.html").within("li")
    for text, words in zip(found, ["max_iter", "cancel", "zero", "Another start"], strict=True):
        assert words in text


def test_a_failure_leaves_the_old_page(tmp_path):
    path = tmp_path / "r.html"
    path.write_text("old")
    with pytest.raises(TypeError, match="result must"):
        plot.report(make_result().factors, path)
    with pytest.raises(ValueError, match="mask needs"):
        plot.report(make_result(), path, mask=np.ones((4, 5, 6)))
    with pytest.raises(ValueError, match="tensor must have shape"):
        plot.report(make_result(rank=1), path, np.ones((2, 2, 2)))
    assert path.read_text() == "old"
