import html
import io
from dataclasses import replace

import matplotlib as mpl
import matplotlib.style
import pytest

import jaxseis as js
from jaxseis.results.result import Quality

NAME = "<b>$\\x$</b>"


def saved(figure):
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=60)
    return image.getvalue()


def renamed(result, count=1):
    sites = [replace(result.sites[0], name=f"{NAME}{number}") for number in range(count)]
    return replace(result, sites=sites, studies={}, provenance=replace(result.provenance, title=NAME))


def test_the_main_figure_is_the_profile_or_the_section(stored):
    labels = {name: result.plot().axes[0].get_xlabel() for name, result in stored.items()}
    assert labels == {"layers": "Vs (km/s)", "posterior": "Vs (m/s)", "basin": "Distance (km)"}
    assert stored["layers"].plot("amplification").axes[0].get_xlabel() == "Period (s)"
    with pytest.raises(js.InputError, match="no figure 'fit'; it has: section, hv_line, fits"):
        stored["basin"].plot("fit")


def test_the_settings_of_the_user_neither_change_nor_change_the_figure(stored):
    expected = saved(stored["posterior"].plot())
    with mpl.style.context(["dark_background", {"font.size": 20, "font.family": "serif", "xtick.direction": "in"}]):
        before = mpl.rcParams.copy()
        assert saved(stored["posterior"].plot()) == expected
        assert dict.__eq__(mpl.rcParams, before)  # reading "backend" would select one


def test_names_stay_text_in_titles_and_ticks_but_later_labels_may_be_mathematics(stored):
    result = renamed(stored["layers"], 13)
    ticks = result.plot("amplification")
    figure = renamed(stored["layers"]).plot()
    assert saved(ticks) and saved(figure)  # as mathematics, the name would raise an error
    assert ticks.axes[0].get_xticklabels()[1].get_text() == f"{NAME}1"
    assert figure.axes[0].get_title("left") == f"{NAME}0"
    assert figure.axes[0].set_xlabel("$V_S$").get_parse_math()


def test_a_figure_shows_itself_and_pyplot_does_not_show_it_again(stored):
    figure = stored["basin"].plot()
    assert figure._repr_png_()[0].startswith(b"\x89PNG") and figure.canvas.manager is None


def test_the_summary_gives_the_verdict_then_the_answer_then_the_products(kanto):
    text, depth = kanto._repr_html_(), kanto.products["basement depth"].best
    assert text.index("Quality: good") < text.index(f"lies at {depth:.3g} km") < text.index(">basement depth<")
    assert not any(tag in text for tag in ("<style", "<img", "<script"))


def test_the_summary_of_every_kind(stored, released):
    vs30 = 1000 * released["posterior"]["posterior"]["products"]["Vs30"]["p50"]
    assert f"Vs30 is {vs30:.0f} m/s" in stored["posterior"]._repr_html_()
    assert f"bedrock depth is {max(released['basin']['best']['depth']):.3g} km" in stored["basin"]._repr_html_()
    assert renamed(stored["layers"], 30)._repr_html_().count("<tr>") == 13


def test_the_summary_keeps_text_as_text_and_says_each_warning_once(kanto):
    result = renamed(kanto)
    site = replace(result.site(), quality=Quality("unreliable", [f"{NAME} is not fitted"]))
    text = replace(result, sites=[site], warnings=[f"{NAME} is not fitted", f"{NAME} is short"])._repr_html_()
    assert "<b>" not in text and "UNRELIABLE" in text
    assert [html.unescape(text).count(f"{NAME} is {end}") for end in ("not fitted", "short")] == [1, 1]
