import pickle

import numpy as np
import pytest

import pfkit
from pfkit.core.files import write_files


@pytest.fixture
def net():
    net = pfkit.Network()
    net.buses.append(number=7, name="A", kind="swing")
    net.buses.append(number=9, name="<b>\x1b", vm_pu=0.9)
    return net


def test_rows_are_found_filtered_and_removed(net):
    assert (net.buses.find(9), net.buses.find("A"), net.buses.find(kind="load")) == (1, 0, 1)
    assert net.buses[net.buses["vm_pu"] < 1]["number"].tolist() == [9]
    net.buses.remove(0)
    assert net.buses[["number", "kind"]].rows() == [{"number": 9, "kind": "load"}]
    with pytest.raises(KeyError, match="no rows"):
        net.buses.find(7)


def test_arrays_append_a_row_for_each_value(net):
    net.loads.append(bus=7)
    net.loads.append(bus=[7, 9], id="2", p_mw=np.array([5, 6]))
    assert [tuple(row.values()) for row in net.loads[["bus", "id", "p_mw"]].rows()] == [
        *((7, "1", 0), (7, "2", 5), (9, "2", 6))
    ]


def test_a_longer_name_is_not_cut(net):
    net.buses["name"][0] = "a name that is longer than the others"
    assert net.buses.row(0)["name"] == "a name that is longer than the others"


def test_wrong_names_suggest_the_right_one(net):
    with pytest.raises(KeyError, match="'vm_pu'"):
        net.buses["vm"]
    with pytest.raises(KeyError, match="'vm_pu'"):
        net.buses["vm_p"] = 1.0
    with pytest.raises(ValueError, match="'swing'"):
        net.buses.set(0, kind="swng")
    with pytest.raises(AttributeError, match="'generators'"):
        _ = net.generator


def test_a_fraction_is_not_cut_to_a_whole_number(net):
    with pytest.raises(ValueError, match="whole"):
        net.buses["number"] = [1.5, 2]


def test_copies_share_nothing(net):
    for twin in (net.copy(), pickle.loads(pickle.dumps(net))):
        twin.buses["vm_pu"] *= 2
        assert (twin.buses["vm_pu"].tolist(), net.buses["vm_pu"].tolist()) == ([2, 1.8], [1, 0.9])


def test_names_stay_text_when_shown(net):
    assert "&lt;b&gt;" in net.buses._repr_html_()
    assert "\x1b" not in repr(net.buses)


def test_pandas_gets_a_copy(net):
    frame = net.buses.to_pandas()
    frame.loc[0, "vm_pu"] = 5
    assert (frame["name"][0], net.buses["vm_pu"][0]) == ("A", 1)


def test_a_long_table_shows_its_ends():
    lines = repr(pfkit.Table({"n": np.arange(1000)})).splitlines()
    assert (len(lines), lines[-2].split()) == (23, ["999", "999"])


def test_a_failed_write_leaves_every_file_as_it_was(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(pfkit.PfkitError):
        write_files({tmp_path / "a": b"new", tmp_path / "absent" / "b": b"new"})
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a", b"old")]
