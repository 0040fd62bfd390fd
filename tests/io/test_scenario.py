"""The bundled and the synthetic network, and what is assumed about their customers."""

import dataclasses
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

from seculex_batch.customers.meter_steps import product_means
from seculex_batch.errors import InputError
from seculex_batch.io.bundled import Bundled
from seculex_batch.io.case import Horizon
from seculex_batch.io.scenario.assembly import Terms
from seculex_batch.io.scenario.feeder import EXTRACT
from seculex_batch.io.scenario.uptake import Uptake
from seculex_batch.io.synthetic import Synthetic
from tests.io.cases import ac_flow, contents, noted, tree_loading, values

CONFIGS = sorted((Path(__file__).parents[2] / "conf" / "network").glob("*.yaml"))


@pytest.fixture(scope="module")
def year():
    return Bundled().load(Horizon(), 0)


def net_kw(case):
    """With the cars charging at once."""
    net, steps = values(case.load_kw) - values(case.pv_kw), range(len(case.time) * case.steps)
    owners = np.flatnonzero(case.cars.owners)
    for part in np.array_split(np.arange(len(case.time)), 12):
        if len(part):
            own = steps[part[0] * case.steps : (part[-1] + 1) * case.steps]
            cars = case.cars.during(own, owners).at_once_kw.sum(axis=0)
            net[np.ix_(owners, part)] += product_means(cars, case.steps)
    return net


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_a_config_lists_every_field_with_its_default(path):
    config = OmegaConf.to_container(OmegaConf.load(path))
    module, name = config.pop("_target_").rsplit(".", 1)
    defaults = dataclasses.asdict(getattr(import_module(module), name)())
    if path.stem == "bundled":  # the default study, whose class keeps the first release's values
        config |= {"uptake": defaults["uptake"], "voltage_band": None, "cable_derating": 1.0}
    assert {k: None if str(v).startswith("${") else v for k, v in config.items()} == defaults


def test_the_default_year_is_congested_in_both_directions(year):
    assert (len(year.customers), len(year.time)) == (118, 8760)
    assert EXTRACT.stat().st_size < 2e6
    loading = tree_loading(year, net_kw(year))
    transformer = year.network.limit_kw == 400
    assert (loading[transformer] < -1).sum() > 500
    assert (loading[transformer] > 1).sum() > 50
    assert (loading[~transformer] < -1).any()


def test_the_uptake_meets_its_shares_and_contracts_cover_it(year):
    customers, pv = year.customers, values(year.pv_kw)
    owners = pv.any(axis=1), customers.battery_kw > 0, customers.passive
    assert [int(owner.sum()) for owner in owners] == [83, 35, 24]
    assert not (customers.passive & (owners[0] | owners[1])).any()
    assert (customers.guaranteed_upper_kw > 0).all()
    assert (values(year.load_kw).max(axis=1) <= customers.contract_upper_kw).all()
    assert (-pv.max(axis=1) >= customers.contract_lower_kw).all()


@pytest.mark.parametrize("source", [Bundled(), Synthetic(customers=3000)])
def test_guarantees_hold_in_ac_with_every_passive_home_at_its_peak(source):
    case = source.load(Horizon(hours=24 * 31), 0)
    customers = case.customers
    worst = np.where(customers.passive, net_kw(case).max(axis=1), customers.guaranteed_upper_kw)
    nodal = np.bincount(customers.node, worst, len(case.network.nodes))
    voltage, loading = ac_flow(case.network, nodal / 1000)
    assert 0.95 < voltage.min() <= voltage.max() < 1.05
    assert loading.max() < 0.9


def test_the_seed_decides_the_uptake_and_the_horizon_does_not(year):
    day = Bundled().load(Horizon("2016-06-21", 24), 0)
    np.testing.assert_equal(contents(day.customers), contents(year.customers))
    np.testing.assert_allclose(net_kw(day), net_kw(year)[:, 172 * 24 : 173 * 24], atol=1e-9)
    other = Bundled().load(Horizon(hours=1), 1)
    assert (other.customers.contract_lower_kw != year.customers.contract_lower_kw).any()


@pytest.mark.parametrize("minutes", [5, 40])
def test_other_steps_conserve_energy(year, minutes):
    case = Bundled().load(Horizon(hours=48, step_minutes=minutes), 0)
    energy = values(case.load_kw).sum(axis=1) * minutes / 60
    np.testing.assert_allclose(energy, values(year.load_kw)[:, :48].sum(axis=1))


def test_ten_years_wrap_round_without_more_shapes(year):
    decade = Bundled().load(Horizon(hours=87600), 0)
    assert noted(decade, "wrap round")
    assert len(pickle.dumps(decade)) < len(pickle.dumps(year)) + 32 * 8 * 87600
    np.testing.assert_array_equal(decade.pv_kw.block(range(8784, 8808)), values(year.pv_kw)[:, :24])


@pytest.mark.parametrize("customers", [1, 200, 20_000])
def test_a_synthetic_network_is_a_tree_of_the_size_asked(customers):
    case = Synthetic(customers=customers).load(Horizon(hours=1), 0)
    network = case.network
    assert len(set(case.customers.names)) == customers
    assert (network.from_node < network.to_node).all()
    assert network.to_node.tolist() == list(range(1, len(network.nodes)))


def test_synthetic_transformers_congest_both_ways():
    case = Synthetic().load(Horizon(), 0)
    loading = tree_loading(case, net_kw(case))
    assert (loading < -1).any(axis=0).sum() > 500
    assert (loading > 1).any(axis=0).sum() > 50


@pytest.mark.parametrize(
    ("build", "key"),
    [
        (lambda: Uptake(pv=1.5), "uptake.pv"),
        (lambda: Uptake(ev_kw=np.nan), "uptake.ev_kw"),
        (lambda: Terms(guaranteed_kw=20), "terms.guaranteed_kw"),
        (lambda: Synthetic(customers=0), "network.customers"),
        (lambda: Bundled().load(Horizon(hours=1e12), 0), "horizon.hours"),
        (lambda: Bundled().load(Horizon(hours=1.5), 0), "horizon.hours"),
    ],
)
def test_a_value_out_of_range_names_its_key(build, key):
    with pytest.raises(InputError, match=key):
        build()
