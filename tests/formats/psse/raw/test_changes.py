import json

import pytest

import pfkit
from tests.formats.psse.raw.cases import CORPUS, FIVE_BUS, differences, errors, raw33, warnings

CHANGE = CORPUS / "raw" / "five_bus_change.raw"


def change(header="1,100.0,33", **sections):
    return pfkit.parse(raw33(header, **{"bus": ""} | sections), format="raw")


def changed(*changes, base=FIVE_BUS):
    return pfkit.lower(pfkit.parse(base), *changes)


def test_fields_that_are_left_out_keep_their_values():
    net = pfkit.read(FIVE_BUS, CHANGE)
    assert (net.loads["p_mw"].tolist(), net.loads["q_mvar"].tolist()) == ([120, 170, 40, 15], [40, 60, 10, 4])
    assert net.lines["in_service"].tolist() == [True, True, True, False, True, True]
    assert (net.lines["x_pu"][3], net.buses["number"][-1]) == (0.08, 6)
    assert (net.loads.place(0).path, net.loads.place(1).path) == (str(FIVE_BUS), str(CHANGE))


def test_an_empty_change_changes_nothing():
    assert differences(pfkit.read(FIVE_BUS), changed(change())) == []


def test_a_line_named_from_its_other_end():
    line = changed(change(branch="2,1,'1',,,,,,,0,-0.3,,,,1")).lines.row(0)
    assert (line["from_bus"], line["from_b_pu"], line["to_b_pu"], line["from_loss_share"]) == (1, 0, -0.3, 1)


def test_a_changed_impedance_is_in_the_units_of_the_case():
    net = changed(change(transformer="4,5,0,'1'\n,0.16\n,\n,"))
    assert (net.transformers["x_pu"][0], net.transformers["w1_ratio_pu"][0]) == (0.08, 1.025)


def test_a_line_replaces_a_transformer():
    net = changed(change(branch="5,4,'1',0,0.05"))
    assert (len(net.lines), len(net.transformers)) == (6, 0)


def test_later_changes_win_and_may_use_names():
    net = changed(change(load="2,'1',,,,1,2"), change(load="'MILL        230','1',,,,3"))
    assert (net.loads["p_mw"][0], net.loads["q_mvar"][0]) == (3, 2)


def test_a_change_without_a_revision_has_that_of_its_case():
    old = pfkit.parse(b"1,100.0\n\n\n0\n0\n1,'1',70.0\nQ\n", format="raw")
    net = changed(old, base=CORPUS / "raw" / "v30_names.raw")
    assert (net.generators["p_mw"].tolist(), len(net.shunts)) == ([70], 1)


@pytest.mark.parametrize(
    ("wrong", "code"),
    [
        ({"header": "0,100.0,33"}, "not-a-case"),
        ({"header": "1,10.0,33"}, "bad-value"),
        ({"branch": "1,4,'1',0.01"}, "missing-field"),
        ({"transformer": "5,4,0,'1'\n,\n1.05\n,"}, "bad-value"),
        ({"transformer": "4,5,0,'1',2\n,\n,\n,"}, "bad-value"),
    ],
)
def test_a_change_that_would_be_misread_is_refused(wrong, code):
    with pytest.raises(pfkit.PfkitError) as caught:
        changed(change(**wrong))
    assert caught.value.diagnostics[0].code == code


def test_a_change_alone_is_not_a_case():
    assert errors(bytes(change(load="2,'1',0")), format="raw")[0].code == "not-a-case"


def test_limits_that_a_change_sets_are_enforced_in_a_solved_case():
    document = pfkit.parse(FIVE_BUS)
    pfkit.update(document, pfkit.solve(pfkit.lower(document)).network)
    net = pfkit.lower(document, change(generator="5,'1',,,10"))
    assert pfkit.solve(net).network.generators["q_mvar"][1] == pytest.approx(10)


def case(**sections):
    return pfkit.parse(raw33(**sections), format="raw")


def test_defaults_are_those_of_the_bus_when_the_equipment_was_introduced():
    base = case(
        bus="1,'A',230,3,2,3,4\n2,'B',230,1,2,3,4",
        load="2,'1'",
        generator="2",
        branch="2,1,'1',0,0.1",
        transformer="2,1,0,'2'\n0,0.1\n1\n1",
        motor="2,'1',1,,,,,,,,,,,1",
    )
    net = pfkit.lower(base, change(bus="2,,,,5,6,7", load="2,'2'"), change(bus="2,,,,8,8,8"))
    assert [net.loads[group].tolist() for group in ("area", "zone", "owner")] == [[2, 5], [3, 6], [4, 7]]
    assert [net.induction_machines[group][0] for group in ("area", "zone", "owner")] == [2, 3, 4]
    assert [table["owner1"][0] for table in (net.generators, net.lines, net.transformers)] == [4, 4, 4]


def tap(cw=1, windv=1.0, cod=1, limits="1.1,0.9", band="1.02,1.0"):
    return f"1,2,0,'1',{cw},2\n0,0.1,50\n{windv},0,0,0,0,0,{cod},2,{limits},{band}\n,"


DC_LINE = "'DC',1,5,100,250\n1,2,20,5,0,6,230\n2,2,25,17,0,6,115"
VSC_LINE = "'V',1,1\n1,1,1,150,1.02\n2,2,1,20,1.01"


@pytest.mark.parametrize(
    ("section", "before", "after", "fields"),
    [
        ("transformer", tap(2, 230, limits="253,207"), "1,2,0,'1',1\n,\n1.0\n,", "RMA1 RMI1"),
        ("transformer", tap(2, 230, cod=0), "1,2,0,'1'\n,\n,,,,,,1\n,", "RMA1 RMI1"),
        ("transformer", tap(), "1,2,0,'1'\n,\n,,,,,,3\n,", "RMA1 RMI1 VMA1 VMI1"),
        ("transformer", tap(), "1,2,0,'1'\n,\n,,,,,,2\n,", "VMA1 VMI1"),
        ("transformer", tap(), "1,2,0,'1',,1\n,\n,\n,", "X1_2"),
        ("dc", DC_LINE, "'DC',2\n,\n,", "SETVL"),
        ("vsc", VSC_LINE, "'V'\n1,2\n2,1,2", "DCSET1 DCSET2 ACSET2"),
        ("facts", "'F',1,2,3,0,0,1,0,0,0.9,1.1,1,0,0.05,100,1,0.01,0.2", "'F',,,4", "SET1 SET2"),
        ("switched", "2,1,0,1,1.05,0.95", "2,3", "VSWHI VSWLO"),
    ],
)
def test_a_new_code_needs_the_fields_whose_unit_it_changes(section, before, after, fields):
    with pytest.raises(pfkit.PfkitError) as caught:
        pfkit.lower(case(**{section: before}), change(**{section: after}))
    asked = [found.message.split("meaning of ")[1].split(",")[0] for found in caught.value.diagnostics]
    assert asked == fields.split()


def test_a_control_is_switched_off_and_on_without_its_limits():
    base = case(transformer=tap(cod=3, limits="30,-30", band="55,45"), dc=DC_LINE)
    off, on = (
        change(transformer=f"1,2,0,'1'\n,\n,,,,,,{cod}\n,", dc=f"'DC',{mdc}\n,\n,")
        for cod, mdc in ((0, 0), (3, 1))
    )
    assert differences(pfkit.lower(base), pfkit.lower(base, off, on)) == []


@pytest.mark.parametrize("windv", ["230", ""])
def test_a_winding_keeps_its_kv_on_a_new_base_voltage_with_a_warning(windv):
    net = pfkit.lower(case(transformer=tap(2, windv, cod=0)), change(bus="1,,220"))
    assert net.transformers["w1_ratio_pu"][0] == pytest.approx(230 / 220)
    assert warnings(net) == ["guessed"]


def test_an_impedance_stands_on_a_new_winding_base_with_a_warning():
    net = pfkit.lower(case(transformer=tap()), change(transformer="1,2,0,'1'\n,,200\n,\n,"))
    assert (net.transformers["x_pu"][0], warnings(net)) == (0.05, ["guessed"])


def two_sections(status=1, more=""):
    return case(
        bus="1,'A',230,3\n2,'B',230\n3,'MID',230",
        generator="1",
        branch=f"1,2,'1',0,0.1\n3,1,'1',0,0.05,0.5,,,,,,,,{status}\n3,2,'1',0,0.05,0.5{more}",
        msline="1,2,'&1',1,3",
    )


@pytest.mark.parametrize(
    ("status", "changes", "closed"),
    [
        (0, [], False),
        (1, [{"branch": "2,3,'1',,,,,,,,,,,0"}], False),
        (1, [{"bus": "3,,,4"}], False),
        (0, [{"branch": "2,3,'1',0.01"}], False),
        (0, [{"branch": "2,3,'1',,,,,,,,,,,1"}], True),
        (1, [{"branch": "2,3,'1',,,,,,,,,,,0"}, {"branch": "1,3,'1',,,,,,,,,,,1"}], True),
    ],
)
def test_a_multi_section_line_has_one_status(status, changes, closed):
    net = pfkit.lower(two_sections(status), *(change(**sections) for sections in changes))
    assert net.lines["in_service"].tolist() == [True, closed, closed]
    assert net.buses["kind"][2] == ("load" if closed else "isolated")
    assert set(warnings(net)) == {"guessed"}


def test_a_grouping_that_is_no_chain_is_left_as_it_is_stated():
    net = pfkit.lower(two_sections(0, "\n3,2,'2',0,0.1"))
    assert (net.lines["in_service"].tolist(), warnings(net)) == ([True, False, True, True], ["ignored"])


def test_a_line_that_an_edit_leaves_partly_open_is_written_so(tmp_path):
    net = pfkit.lower(two_sections())
    net.lines["in_service"][1] = False
    assert "dropped" in [loss.code for loss in pfkit.write(net, tmp_path / "case.raw")]
    assert pfkit.read(tmp_path / "case.raw").lines["in_service"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("record", "path", "from_loss_share"),
    [("2,1,'&1',1", [1, 3, 4, 2], 1), ("2,1,'&1',,4,3", [2, 4, 3, 1], 1), ("1,2,'&1',,3", [1, 3, -1, 2], 0)],
)
def test_the_path_of_a_multi_section_line_is_kept_or_replaced_whole(record, path, from_loss_share):
    base = case(bus="1,'A',230,3\n2\n3\n4", msline="1,2,'&1',1,3,4")
    line = pfkit.lower(base, change(msline=record)).line_groups.row(0)
    assert [line[f"{place}_bus"] for place in ("from", "via1", "via2", "to")] == path
    assert line["from_loss_share"] == from_loss_share


def test_a_new_regulated_bus_needs_its_node():
    def with_generator(ic, **fields):
        tables = {"caseid": {"fields": ["ic"], "data": [ic]}}
        tables["bus"] = {"fields": ["ibus", "ide"], "data": [[1, 3], [2, 2], [3, 1]]}
        tables["generator"] = {"fields": ["ibus", *fields], "data": [[2, *fields.values()]]}
        return json.dumps({"network": tables}).encode()

    (error,) = errors(with_generator(0, nreg=4), with_generator(1, ireg=3))
    assert "NREG" in error.message


def test_a_gne_device_keeps_the_owner_that_its_bus_had():
    base = case(bus="1,'A',230,3,2,3,4\n2,'B',230,1,2,3,5", gne="'G','model',1,2,0,0,0,0")
    assert pfkit.lower(base, change(bus="2,,,,,,7")).unmodelled["psse.gne"]["owner"].tolist() == [5]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [(2, "0", ["guessed"]), (0, "0", []), (2, "3", []), (2, "0" + "," * 14 + ",0.1" * 15, [])],
)
def test_a_machine_that_loses_its_design_class_needs_its_circuit(old, new, expected):
    base = case(bus="1,'A',230,3\n2,'B',230", motor=f"2,'1',1,1,{old},,,,,,,,,1")
    net = pfkit.lower(base, change(motor=f"2,'1',,,{new}"))
    assert warnings(net) == expected
