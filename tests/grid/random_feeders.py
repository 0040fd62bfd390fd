"""Seeded feeders that mix what real ones have: a script for OpenDSS, and a net for pandapower."""

import numpy as np


def random_script(seed):
    """An 11 kV spur that may be regulated, and a four-wire or split-phase street at its end."""
    rng = np.random.default_rng(seed)
    has = dict(
        zip(("taps", "bank", "switched", "ring", "pv", "pole"), rng.random(6) < 0.5, strict=True)
    )
    lines = [
        f"new circuit.mixed basekv=11 pu={rng.uniform(0.99, 1.03):.3f} mvasc3=120 mvasc1=90",
        "new linecode.mv r1=0.9 x1=0.4 r0=1.3 x0=1.3 c1=9 c0=4 units=km normamps=110",
        f"new linecode.lv r1=0.4 x1=0.08 r0=1.3 x0=0.3 c1={rng.choice([0, 300])} c0=0 units=km",
        f"~ normamps={rng.integers(70, 200)}",
        "new transformer.reg buses=[sourcebus head] kvs=[11 11] kvas=[3000 3000] xhl=0.1",
        f"new line.spur bus1=head bus2=hv linecode=mv length={rng.uniform(2, 14):.1f}",
        f"new load.quarry bus1=hv kv=11 kw={rng.integers(100, 1500)} pf={rng.uniform(0.85, 1):.2f}",
        "new transformer.tx buses=[hv n0] conns=[delta wye] kvs=[11 0.4] xhl=4 %loadloss=1.2",
        f"~ kvas={[int(rng.choice([63, 100, 250]))] * 2}",
    ]
    if has["taps"]:
        drop = "r=2 x=1 ctprim=100" * int(rng.random() < 0.5)
        lines += [
            f"new regcontrol.c transformer=reg winding=2 vreg=123 band=2 ptratio=52.92 {drop}"
        ]
    if has["bank"]:
        lines += [f"new capacitor.bank bus1=hv kv=11 kvar={rng.integers(100, 500)}"]
    if has["bank"] and has["switched"]:
        lines += [
            "new capcontrol.c capacitor=bank element=line.spur terminal=2 type=voltage",
            "~ ptratio=52.92 on=116 off=125",
        ]
    for node in range(1, 7):
        ends = f"bus1=n{rng.integers(max(node - 2, 0), node)} bus2=n{node}"
        lines += [f"new line.l{node} {ends} linecode=lv length={rng.uniform(0.03, 0.2):.3f}"]
    if has["ring"]:
        lines += ["new line.ring bus1=n0 bus2=n6 linecode=lv length=0.4"]
    for home in range(9):
        place = f"bus1=n{1 + home % 6}.{1 + (home + home // 6) % 3} phases=1 kv=0.23094"
        lines += [f"new load.h{home} {place} kw={rng.integers(2, 9)} pf={rng.uniform(0.9, 1):.2f}"]
        if rng.random() < 0.6:
            lines += [f"new pvsystem.p{home} {place} pmpp=12 kva=13"]
    if has["pv"]:
        lines += [
            "new xycurve.vv npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5]",
            "~ yarray=[0.44 0.44 0 0 -0.44 -0.44]",
            "batchedit pvsystem..* varfollowinverter=yes",
            "new invcontrol.c mode=voltvar vvc_curve1=vv refreactivepower=varmax",
        ]
    if has["pole"]:
        lines += [
            "new transformer.pole phases=1 windings=3 buses=[hv.2.0 barn.1.0 barn.0.2]",
            "~ kvs=[6.351 0.12 0.12] kvas=[15 15 15] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4",
            "new load.barn bus1=barn.1 phases=1 kv=0.12 kw=20 pf=0.95",
            "new load.well bus1=barn.1.2 phases=1 kv=0.24 kw=9 pf=0.9",
        ]
    return "\n".join([*lines, "set voltagebases=[11 0.4 0.20785]", "calcvoltagebases", ""])


def random_net(seed):
    """A 20 kV feeder behind a two- or three-winding transformer, with what pandapower offers."""
    import pandapower as pp
    from pandapower.control import DiscreteTapControl

    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    star, taps, ring, shunt, ward, reactor = rng.random(6) < 0.5
    high, bus = pp.create_bus(net, 110), [pp.create_bus(net, 20) for _ in range(8)]
    pp.create_ext_grid(net, high, rng.uniform(0.98, 1.03))
    if star:
        low = pp.create_bus(net, 10)
        pp.create_transformer3w_from_parameters(
            *(net, high, bus[0], low, 110, 20, 10, 20, 16, 6, 10, 9, 11, 0.3, 0.3, 0.3, 15, 0.1)
        )
        pp.create_load(net, low, 7.0, 2.0, name="works")
    else:
        pp.create_transformer(net, high, bus[0], "25 MVA 110/20 kV")
        if taps:
            DiscreteTapControl(net, 0, 1.0, 1.025)
    kind = "48-AL1/8-ST1A 20.0"
    for node in range(1, 8):
        parent = bus[rng.integers(max(node - 2, 0), node)]
        if reactor and node == 4:
            pp.create_impedance(net, parent, bus[node], 0.002, 0.03, 4.0)
        else:
            pp.create_line(net, parent, bus[node], rng.uniform(1, 6), kind)
        mw = rng.uniform(0.3, 1.2)
        pp.create_load(net, bus[node], mw, mw * rng.uniform(0, 0.5), name=f"town {node}")
        if rng.random() < 0.5:
            pp.create_sgen(net, bus[node], rng.uniform(1, 4))
    if ring:
        pp.create_line(net, bus[0], bus[7], 14, kind)
    if shunt:
        pp.create_shunt(net, bus[5], -rng.uniform(0.2, 0.8))
    if ward:
        pp.create_ward(net, bus[2], 0.3, 0.1, 0.2, 0.05)
    net.bus["max_vm_pu"] = np.where(net.bus.vn_kv == 20, rng.choice([1.06, 1.1]), 1.1)
    return net
