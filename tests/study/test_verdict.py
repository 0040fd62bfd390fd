"""When optimal envelopes may be called secure."""

import pytest

import seculex_batch as sx
from seculex_batch.report.digest import Digest
from seculex_batch.report.verdict import verdict
from tests.grid.judges import master_file
from tests.grid.owners import NOON

pytest.importorskip("opendssdirect")
STREET = ("network=opendss", f"network.path={master_file('street')}", "network.uptake.pv=1")


def run(folder, *keys):
    results = sx.run(*STREET, *NOON, "solver=highs", "cluster=inline", f"output={folder}", *keys)
    return results, [remark.text for remark in verdict(Digest.of(results))]


def test_three_phases_are_secure(tmp_path):
    results, said = run(tmp_path, "physics=three_phase")
    assert "optimal and secure" in said[0] and "audit_margin" not in results


@pytest.mark.parametrize("physics", ["dc", "ac"])
def test_a_balanced_model_audits_itself_on_single_phase_customers(tmp_path, physics):
    results, said = run(tmp_path, f"physics={physics}")
    assert results["audit_margin"] > 0.01
    assert "secure" not in said[0] and "the audit finds violations" in said[0]


def test_without_that_audit_it_is_not_called_secure(tmp_path):
    results, said = run(tmp_path, "physics=ac", "audit=none")
    assert "audit_margin" not in results
    assert "secure" not in said[0] and "not checked phase by phase" in said[0]


def test_two_corners_give_more_and_report_the_box(tmp_path):
    box = run(tmp_path / "box", "physics=three_phase")[0]
    results, said = run(tmp_path / "two", "physics=three_phase", "physics.security=two_corners")
    assert (results["upper"] - results["lower"]).sum() > 1.1 * (box["upper"] - box["lower"]).sum()
    assert results["security_margin"] <= 0 and results["box_margin"] > 0.005
    assert "secure" not in said[0] and "two corners only" in said[0]
    assert any("every corner" in text and "violations in 1" in text for text in said)
