"""Rebuild the bundled feeder from the `simbench` package: python -m pipelines.extract_simbench"""

from pathlib import Path
from typing import Any

import numpy as np

from seculex_batch.io.scenario.feeder import EXTRACT
from seculex_batch.io.simbench_source import in_utc, simbench_feeder, simbench_net

CODE = "1-LV-rural3--2-sw"


def hourly(quarters: np.ndarray) -> np.ndarray:
    return quarters.reshape(len(quarters), -1, 4).mean(axis=2).astype(np.float32)


def main(target: Path = EXTRACT) -> None:
    net = simbench_net(CODE)
    feeder = simbench_feeder(net, CODE)
    assert feeder.load_kvar is not None
    loads, renewables = in_utc(net.profiles["load"]), in_utc(net.profiles["renewables"])
    arrays: dict[str, Any] = {
        **{name: values for name, values in vars(feeder.network).items() if values is not None},
        "customer_names": feeder.names,
        "customer_node": feeder.node,
        "battery_kw": feeder.battery_kw,
        "battery_kwh": feeder.battery_kwh,
        "load_weights": feeder.load.weights.toarray(),
        "load_shapes": feeder.load.shapes.astype(np.float32),
        "pv_weights": feeder.pv.weights.toarray(),
        "pv_shapes": feeder.pv.shapes.astype(np.float32),
        "kvar_weights": feeder.load_kvar.weights.toarray(),
        "kvar_shapes": feeder.load_kvar.shapes.astype(np.float32),
        "power_factor": feeder.power_factor,
        "standard_home": hourly(loads.filter(regex="^H0.*pload").to_numpy().T),
        "standard_business": hourly(loads.filter(regex="^G.*pload").to_numpy().T),
        "standard_solar": hourly(renewables.filter(regex="^PV").to_numpy().T),
        "notes": np.array(feeder.notes),
    }
    unpickled = {name: a.astype(str) if a.dtype == object else a for name, a in arrays.items()}
    np.savez_compressed(target, **unpickled)
    print(f"{target}: {target.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
