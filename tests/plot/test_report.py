from html.parser import HTMLParser

import numpy as np
import pytest

from ascpd import datasets, decompose, diagnostics, plot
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
    assert "mode 1 ('b') at index 2" in hole


def test_warnings_need_no_tensor(tmp_path):
    starts = {"start_errors": (0.125, 0.125), "start_agreement": (1, 0.4)}
    result = make_result(converged=False, stop_reason="max_iter", **starts)
    result.weights = np.array([5.0, -5.0, 0.0])
    for factor in result.factors:
        factor[:, 1] = factor[:, 0] + 0.01
    plot.report(result, tmp_path / "r.html")
    found = Page(tmp_path / "r.html").within("li")
    for text, words in zip(found, ["max_iter", "cancel", "zero", "another start"], strict=True):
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


def test_halves_validate_only_the_model_that_they_match(tmp_path):
    tensors = [datasets.synthetic((20, 15, 12), rank=2, snr=40, seed=seed)[0] for seed in (0, 1)]
    options = {"constraint": "nonnegative", "random_state": 0}
    halves = diagnostics.split_half(tensors[0], 2, **options)
    own, other = (decompose(tensor, 2, **options) for tensor in tensors)
    plot.report(own, tmp_path / "own.html", split_half=halves)
    plot.report(other, tmp_path / "other.html", split_half=halves)
    assert not Page(tmp_path / "own.html").within("li")
    assert "is validated" in (tmp_path / "own.html").read_text(encoding="utf-8")
    (warning,) = Page(tmp_path / "other.html").within("li")
    assert "but not with this model" in warning
    assert "is validated" not in (tmp_path / "other.html").read_text(encoding="utf-8")


def test_the_page_has_groups_and_contributions(tmp_path):
    result = make_result(rank=2)
    tensor = result.to_tensor()
    plot.report(result, tmp_path / "r.html", tensor, color_by=[MARKUP, "bay", "bay", MARKUP])
    page = Page(tmp_path / "r.html")
    assert page.within("text").count(MARKUP) == 2
    assert f"{diagnostics.contributions(tensor, result).unique[1]:.2%}" in page.within("td")


def test_the_page_says_which_components_replicate(tmp_path):
    tensor = datasets.synthetic((20, 15, 12), rank=2, snr=40, seed=0)[0]
    model = decompose(tensor, 2, constraint="nonnegative", random_state=0)
    halves = diagnostics.split_half(tensor, 2, constraint="nonnegative", repeats=3, random_state=0)
    model.factors[1][:, 1] = np.eye(15)[0]
    plot.report(model, tmp_path / "r.html", split_half=halves)
    cells = Page(tmp_path / "r.html").within("td")
    assert any("in 3 splits" in cell and "; component 0 replicates" in cell for cell in cells)
    assert [cell for cell in cells if cell in ("yes", "no")] == ["yes", "no"]
