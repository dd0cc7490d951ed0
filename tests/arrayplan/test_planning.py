import json

import numpy as np
import pytest

import arrayplan
from arrayplan.settings import settings_from_dict
from tests.support import DISTRICT, each_reference_cell, reference_settings, settings


def test_the_public_names_all_load():
    assert all(getattr(arrayplan, name).__doc__ for name in arrayplan.__all__)


def test_a_saved_plan_can_be_made_again_from_its_folder(tmp_path):
    plan = arrayplan.plan(DISTRICT, settings(size_m=(60, 50), rotation_deg=17, sites_per_edge=5))
    plan.save(tmp_path)
    saved = json.loads((tmp_path / "plan.json").read_text())
    assert saved == plan.to_dict()
    again = arrayplan.plan(
        tmp_path / "buildings.geojson", settings_from_dict(saved["settings"]), sites=tmp_path / "candidates.geojson"
    )
    assert again.arrays == plan.arrays
    assert again.transmit_power_dbm == pytest.approx(plan.transmit_power_dbm, abs=1e-3)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_solving_a_gains_file_equals_planning(tmp_path):
    chosen = settings(size_m=(60, 50), users="simplified", coverage_percent=98, antennas=64)
    arrayplan.write_gains(DISTRICT, chosen, tmp_path / "gains")
    solved, planned = arrayplan.solve(tmp_path / "gains", chosen), arrayplan.plan(DISTRICT, chosen)
    assert (solved.arrays, solved.transmit_power_dbm) == (planned.arrays, planned.transmit_power_dbm)


def test_the_thread_count_changes_nothing(monkeypatch):
    plans = []
    for threads in "13":
        monkeypatch.setenv("ARRAYPLAN_THREADS", threads)
        plans.append(arrayplan.plan(DISTRICT, settings(size_m=(60, 50))).to_dict() | {"timings_s": None})
    assert plans[0] == plans[1]


@pytest.mark.parametrize("model", ["euclidean", "shortest-path", "angular"])
@each_reference_cell
def test_the_papers_models_plan_the_reference_cells(folder, model):
    chosen = reference_settings(folder, model=model, validate="none")
    plan = arrayplan.plan(folder / "buildings.geojson", chosen, sites=folder / "sites.geojson").to_dict()
    assert plan["solver"]["status"] == "optimal"
    assert plan["cell"]["users"] == pytest.approx(len(np.load(folder / "gains.npz")["users_xy"]), rel=0.02)
