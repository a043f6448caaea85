"""Noise on a line of stations, from directions that the methods are not told."""

import numpy as np
import obspy
import pytest
from scipy.special import j0

import jaxseis as js
from jaxseis.processing.linear_arrays import fit_line, line_of
from jaxseis.workflows.sampling import prepare_sampling
from tests.io.shot_writers import true_velocity

X = 4.0 * np.arange(24)
F = np.geomspace(2.5, 45, 24)
ALL_ROUND, ROAD = np.arange(1, 360, 3), np.linspace(45, 75, 10)
BAND = {"frequencies": (4, 30), "points": 16, "window": 10}


def fitted(angles, x=X, incoherent=0.3):
    """The fit to the exact coherency of plane waves at these angles to the line, and its velocities in m/s."""
    first, second = np.triu_indices(len(x), 1)
    apparent = np.outer(2 * np.pi * F / true_velocity(F), np.cos(np.radians(angles)))
    coherency = (1 - incoherent) * np.exp(1j * apparent[:, None] * (x[second] - x[first])[:, None]).mean(axis=-1)
    line = line_of(np.outer(x, [0.6, -0.8]) / 1000)
    fit = fit_line(line, F, coherency, np.zeros(len(F)))
    rows = (fit.wavenumber > line.resolution) & (fit.wavenumber < line.greatest_wavenumber)
    assert rows.sum() >= 7
    return fit, rows, 2000 * np.pi * F / fit.wavenumber


@pytest.mark.parametrize(
    ("angles", "nearest", "both_ends"),
    [
        (ALL_ROUND, 0, True),
        (np.arange(1, 180, 3), 0, True),
        ([0, 180], 0, True),
        ([0], 0, False),
        (ROAD, 45, False),
        (np.linspace(60, 120, 30), 60, False),  # both edges are alike, but no power piles up at them
        ([20, 110], 20, False),
        ([50, 140], 40, False),
    ],
)
def test_the_edge_is_the_apparent_velocity_of_the_noise_nearest_to_the_line(angles, nearest, both_ends):
    fit, rows, velocity = fitted(angles)
    np.testing.assert_allclose((velocity * np.cos(np.radians(nearest)))[rows], true_velocity(F[rows]), rtol=0.07)
    assert (fit.both_ends[rows] == both_ends).all()


def test_uneven_lines_in_any_order():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        _, rows, velocity = fitted(ALL_ROUND, rng.permutation(X[:16] + rng.uniform(-1.2, 1.2, 16)))
        np.testing.assert_allclose(velocity[rows], true_velocity(F[rows]), rtol=0.07)


def noise(angles, width=0.0, count=24):
    rng, samples = np.random.default_rng(1), 10_000
    xy, f = np.c_[X, width * rng.normal(size=24)][:count], np.fft.rfftfreq(samples, 0.01)
    paths = xy @ [np.cos(np.radians(angles)), np.sin(np.radians(angles))]
    sources = rng.normal(size=(len(angles), len(f), 2)) @ [1, 1j] * ((f > 2) & (f < 40))
    k = 2 * np.pi * f / true_velocity(f)
    rows = np.fft.irfft(sum(own * np.exp(-1j * np.outer(path, k)) for own, path in zip(sources, paths.T, strict=True)))
    rows += 0.1 * rows.std() * rng.normal(size=rows.shape)
    places = {f"G{n:02}": point for n, point in enumerate(xy)}
    headers = ({"station": name, "channel": "DPZ", "sampling_rate": 100} for name in places)
    return obspy.Stream([obspy.Trace(row.astype("f4"), own) for row, own in zip(rows, headers, strict=True)]), places


def errors(curve):
    """Relative, and in sigmas."""
    f, velocity, sigma = curve.table.values()
    assert len(f) >= 5
    return 1000 * velocity / true_velocity(f) - 1, np.abs(velocity - true_velocity(f) / 1000) / sigma


@pytest.mark.filterwarnings("ignore:.*where beamforming does not work")
@pytest.mark.parametrize(("method", "width", "count"), [("spac", 0, 24), ("capon", 0.5, 24), ("spac", 0, 4)])
def test_noise_from_one_side_gets_a_warning_and_a_sigma_that_covers_the_truth(method, width, count):
    with pytest.warns(js.InputWarning, match="cannot separate direction from velocity.*may be much too high"):
        curve = js.array_dispersion(*noise(ROAD, width, count), method=method, **BAND)
    relative, sigmas = errors(curve)
    assert np.median(relative) > 0.3 and sigmas.max() < 1.5 and curve.settings["direction_unknown"]
    if method == "spac":
        f, distance, coefficient, sigma, _ = curve.further["spac"].values()
        assert np.mean(np.abs(coefficient - j0(2000 * np.pi * f * distance / true_velocity(f))) < 2 * sigma) > 0.9


@pytest.mark.parametrize("method", ["line", "spac"])
def test_noise_from_all_round_gives_the_curve_with_a_small_sigma(method):
    with pytest.warns(js.InputWarning, match="seems to travel along the line in both directions"):
        curve = js.array_dispersion(*noise(ALL_ROUND[::3]), method=method, **BAND)
    relative, sigmas = errors(curve)
    assert np.median(np.abs(relative)) < 0.02 and sigmas.max() < 2 and "direction_unknown" not in curve.settings
    assert np.median(curve.table["sigma_km_s"] / curve.table["velocity_km_s"]) < 0.1


def test_the_command_takes_a_known_angle_and_the_sampler_keeps_an_unknown_one_in_its_errors(cli, tmp_path):
    stream, places = noise(ROAD)
    stream.write(tmp_path / "line.mseed")
    (tmp_path / "xy.csv").write_text("station,x_m,y_m\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in places.items()))
    options = ["--coordinates", "xy.csv", "--method", "line", "--frequencies", 4, 30, "--points", 16, "--window", 10]
    cli("array", "line.mseed", *options, "--noise-angle", 45, "-o", "known.csv")
    (data,) = prepare_sampling("known.csv").problem.data
    assert 1000 * data.observed == pytest.approx(true_velocity(1 / data.x), rel=0.08) and data.noise.level is None
    with pytest.warns(js.InputWarning):
        js.write(js.array_dispersion(stream, places, method="line", **BAND), "unknown.csv")
        sampling = prepare_sampling("unknown.csv")
    (data,) = sampling.problem.data
    assert data.noise.level == (1, 1) and data.noise.correlation.low > 5


@pytest.mark.parametrize(
    ("angles", "width", "count", "options", "cause"),
    [
        ([90], 0, 24, {"method": "line"}, "at right angles"),
        ([0], 0, 4, {}, "at least 6 stations.*Use --method spac"),
        ([0], 20, 8, {"method": "line"}, "these stations are not on a line"),
        ([0], 0, 8, {"noise_angle": 30}, 'needs the method "line" and'),
    ],
)
def test_what_a_line_cannot_do_is_refused(angles, width, count, options, cause):
    with pytest.raises(js.InputError, match=cause):
        js.array_dispersion(*noise(angles, width, count), **options, **BAND)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
def test_lines_within_a_field_array_cover_the_curve_of_the_whole(field):
    folder = field / "wghs-array"
    stream = js.read_records(folder / "nz_wghs_c50/*")
    places = js.read_coordinates(folder / "coordinates/nz_wghs_c50.txt")
    theirs = np.loadtxt(folder / "reference/nz_wghs_rayleigh_0.txt").T
    for line in ((15, 18, 20), (12, 17, 20), (14, 19, 20), (14, 18, 19, 20)):
        own = obspy.Stream([trace for trace in stream if int(trace.stats.station[-2:]) in line])
        f, velocity, sigma = js.array_dispersion(own, places, method="spac").table.values()
        assert np.all(np.abs(velocity - 1e-3 / np.interp(f, *theirs[:2])) < 1.5 * sigma)


def test_a_merged_curve_does_not_lose_the_mark_of_an_upper_bound():
    table = {"frequency_hz": np.array([5.0, 10]), "velocity_km_s": np.array([0.3, 0.2]), "sigma_km_s": np.full(2, 0.1)}
    bound = js.Curve("dispersion", table, {"direction_unknown": True})
    assert js.merge_curves([bound, bound]).settings["direction_unknown"]
    with pytest.warns(js.InputWarning, match="curve 2 comes from a linear array and is only an upper bound"):
        assert "direction_unknown" not in js.merge_curves([js.Curve("dispersion", table, {}), bound]).settings
