"""The same study with larger or smaller PV systems, or with more or fewer cars."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from seculex_batch.grid.inverters import Inverter
from seculex_batch.grid.network import Customers
from seculex_batch.io.case import Case
from seculex_batch.study.definition import Study

_PASS_ENTRIES = 2**22  # customers × steps


def installed_kw(case: Case, device: str) -> Float[np.ndarray, " customer"]:
    """Each customer's highest PV output in the study, or the power of its chargers."""
    kw, count = np.zeros(len(case.customers)), len(case.time)
    if device == "pv" and case.pv_kw is not None:
        size = max(_PASS_ENTRIES // (len(kw) * case.steps), 1)
        for start in range(0, count, size):
            output = case.pv_kw.by_step(range(start, min(start + size, count)), case.steps)
            kw = np.maximum(kw, output.max(axis=1))
    elif device == "cars" and (cars := case.cars) is not None and leaving_kwh(case).any():
        charges = cars.stays.energy_kwh > 0
        by_driver = np.zeros(max(cars.driver.max(initial=0), cars.driver_of.max()) + 2)
        np.maximum.at(by_driver, cars.driver[charges], cars.stays.max_kw[charges])
        kw = by_driver[cars.driver_of].sum(axis=0)  # −1, which is no charger, reads the last zero
    return kw


def leaving_kwh(case: Case) -> Float[np.ndarray, " product"]:
    """What the cars that leave in each product have asked for. Only those can be found lacking."""
    cars = case.cars
    assert cars is not None
    copies = np.bincount(
        cars.driver_of[cars.driver_of >= 0], minlength=cars.driver.max(initial=0) + 1
    )
    kwh = cars.stays.energy_kwh * cars.leaves * copies[cars.driver]
    return np.bincount(cars.last // case.steps, kwh, len(case.time))


def scaled(study: Study, device: str, scale: float, size_kw: np.ndarray) -> Study:
    """`size_kw` is what each customer has installed at a scale of 1."""
    case = (_with_pv if device == "pv" else _with_cars)(study.case, scale, size_kw)
    # The model's first guess, and its inverters, follow the customers.
    return replace(study, case=case, model=study.physics(case.network, case.customers))


def _with_pv(case: Case, scale: float, size_kw: np.ndarray) -> Case:
    assert case.pv_kw is not None
    own, has_pv = case.customers, size_kw > 0
    lower = own.contract_lower_kw * np.where(has_pv & (own.contract_lower_kw < 0), scale, 1)
    inverters = tuple(
        _inverter(each, scale) if has_pv[each.customer] else each for each in own.inverters
    )
    customers = replace(_contracted(own, lower, own.contract_upper_kw), inverters=inverters)
    return replace(case, customers=customers, pv_kw=case.pv_kw.times(np.full(len(own), scale)))


def _with_cars(case: Case, scale: float, size_kw: np.ndarray) -> Case:
    """Each car becomes `scale` cars that come and go together."""
    assert case.cars is not None
    own, stays = case.customers, case.cars.stays
    stays = stays._replace(energy_kwh=scale * stays.energy_kwh, max_kw=scale * stays.max_kw)
    # With fewer cars the contract stays: it may be all that the home's own load has.
    upper = own.contract_upper_kw + max(scale - 1, 0) * size_kw
    customers = _contracted(own, own.contract_lower_kw, upper)
    return replace(case, customers=customers, cars=replace(case.cars, stays=stays))


def _contracted(customers: Customers, lower_kw: np.ndarray, upper_kw: np.ndarray) -> Customers:
    """With these contracts, and the guarantees cut to fit them."""
    lower_kw = np.minimum(lower_kw, customers.guaranteed_upper_kw)
    return replace(
        customers,
        contract_lower_kw=lower_kw,
        contract_upper_kw=upper_kw,
        guaranteed_lower_kw=np.maximum(customers.guaranteed_lower_kw, lower_kw),
    )


def _inverter(inverter: Inverter, scale: float) -> Inverter:
    absorbed, supplied = inverter.most_kvar
    return inverter._replace(
        kva=scale * inverter.kva,
        watt_kw=scale * inverter.watt_kw,
        most_kvar=(scale * absorbed, scale * supplied),
        peak_kw=scale * inverter.peak_kw,
        other_kw=scale * inverter.other_kw,
    )
