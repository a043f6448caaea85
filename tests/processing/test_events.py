"""Which arrival is P, and which events are stacked."""

import numpy as np
import pytest
from obspy.core.event import Arrival, Pick, WaveformStreamID
from obspy.core.inventory import Inventory, Network, Station

import jaxseis as js
from tests import records as made
from tests.records import T0, assert_true_rf, silent

STATION_ONLY = Inventory([Network("XX", [Station("STA", 0, 0, 0)])])
pytestmark = pytest.mark.filterwarnings("ignore:the scatter cannot be estimated from one event")


@pytest.mark.parametrize(
    ("picks", "how"),
    [
        ([], "predicted"),
        ([(25, "pP", "pP", None)], "predicted"),
        ([(25, None, "S", None)], "predicted"),
        ([(25, None, None, None), (20, "PP", None, None), (10, "P", "PcP", None)], "predicted"),
        ([(-8, "P", "P", "rejected"), (0, "P", "P", None)], "catalogue"),
        ([(-8, "P", None, None), (0, None, "P", None)], "catalogue"),
    ],
)
def test_only_a_pick_of_p_is_taken_from_a_catalogue(picks, how):
    stream = made.quakes([30], sensor=lambda motion: motion + 0.7 * np.roll(motion, 500, axis=1))
    (event,) = catalogue = made.catalogue_of(stream)
    for delay, hint, phase, status in picks:
        pick = Pick(time=T0 + 60 + delay, phase_hint=hint, evaluation_status=status)
        pick.waveform_id = WaveformStreamID("XX", "STA")
        event.picks.append(pick)
        event.origins[0].arrivals += [Arrival(pick_id=pick.resource_id, phase=phase)] if phase else []
    curve = js.stack_receiver_functions(stream, catalogue=catalogue, inventory=STATION_ONLY)
    assert f"{how} at 40.0" in curve.findings[1] or f"{how} at 39.9" in curve.findings[1]
    assert_true_rf(curve)


def test_a_stationxml_of_stations_alone_gives_the_position():
    stream = made.quakes()
    catalogue = made.catalogue_of(stream)
    with silent():
        assert_true_rf(js.stack_receiver_functions(stream, catalogue=catalogue, inventory=STATION_ONLY))


def test_a_sac_pick_of_another_phase_or_far_from_p():
    stream = made.quakes([30])
    stream[0].stats.sac.update({"a": 85.0, "ka": "IS"})
    assert "predicted at 60.0" in js.stack_receiver_functions(stream).findings[1]
    stream[0].stats.sac.update({"a": 60.0, "ka": "IPU0", "o": stream[0].stats.sac.o - 30})
    with pytest.warns(js.InputWarning, match=r"the pick is \+30 s from the predicted P"):
        assert_true_rf(js.stack_receiver_functions(stream))


@pytest.mark.parametrize(("degrees", "slowness"), [(105, 0.040), (140, 0.016), (165, 0.008)])
def test_the_slowness_in_the_shadow_of_the_core(degrees, slowness):
    stream = made.quakes([0], [degrees])
    assert js.stack_receiver_functions(stream).settings["slowness"] == pytest.approx(slowness, abs=0.001)
    for trace in stream:
        del trace.stats.sac["o"]
    assert js.stack_receiver_functions(stream, picks=[T0 + 60]).settings["slowness"] == pytest.approx(
        slowness, abs=0.001
    )


def test_the_travel_time_tells_diffracted_p_from_pkikp():
    stream = made.quakes([0], [115])
    for trace in stream:
        trace.stats.sac.o -= 228
    assert "(PKIKP)" in js.stack_receiver_functions(stream, picks=[T0 + 60]).findings[1]
    for trace in stream:
        del trace.stats.sac["o"]
    with pytest.raises(js.InputError, match="could be diffracted P or PKIKP; give --slowness"):
        js.stack_receiver_functions(stream, picks=[T0 + 60])


def test_a_range_of_distance_and_the_spread_of_slowness():
    stream = made.quakes([10, 60, 110, 160, 210], [31, 94, 12, 150, 110])
    with pytest.warns(js.InputWarning, match="wide range of slowness.*0.014 to 0.123.*--distance"):
        js.stack_receiver_functions(stream)
    with silent():
        assert_true_rf(curve := js.stack_receiver_functions(stream, distance=(30, 95)))
    assert (curve.settings["events"], curve.settings["distance_deg"]) == (2, (30, 95))
    assert "distance: 12.0° is outside" in curve.findings[3]


def test_earthquakes_whose_records_overlap_are_told_apart():
    stream = made.quakes([20, 110])
    for trace in stream[3:]:
        trace.stats.starttime = T0 + 120
    assert js.stack_receiver_functions(stream).settings["events"] == 2


def test_one_bad_event_does_not_stop_the_others():
    stream = made.quakes()
    for trace in stream[:3]:
        trace.stats.sac.evla = 95
    assert "is out of range" in js.stack_receiver_functions(stream).findings[1]
    catalogue = made.catalogue_of(stream)
    catalogue[1].origins.clear()
    assert js.stack_receiver_functions(stream, catalogue=catalogue, inventory=STATION_ONLY).settings["events"] == 2
