"""Random feeders and books, with their limits written out as plain dense matrices."""

from dataclasses import dataclass

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.lexmaxmin import LexMaxMin
from seculex_batch.allocation.rule import allocate_by
from seculex_batch.draws import Draws
from seculex_batch.grid.dc import Dc
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.model import Grid
from seculex_batch.grid.network import Customers, Network
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.solvers import Highs, Pdhg
from seculex_batch.market.book import OrderBook
from seculex_batch.market.exchange import Exchange


def names(prefix, count):
    return np.array([f"{prefix}{i}" for i in range(count)], object)


def tree_network(parents, limit_kw, impedance_ohm=np.nan):
    """Node 0 is the source, and branch i feeds node i + 1 from parents[i]."""
    count = len(parents)
    return Network(
        nodes=names("n", count + 1),
        node_kv=np.full(count + 1, 0.4),
        branches=names("line", count),
        from_node=np.array(parents),
        to_node=np.arange(1, count + 1),
        limit_kw=np.array(limit_kw, float),
        impedance_ohm=np.full(count, impedance_ohm, complex),
        shunt_siemens=np.zeros(count, complex),
        ratio=np.ones(count),
        sources=np.array([0]),
        source_pu=np.array([1.0]),
    )


def customers_at(nodes, **given):
    defaults = {
        "contract_lower_kw": -20.0,
        "contract_upper_kw": 20.0,
        "guaranteed_lower_kw": 0.0,
        "guaranteed_upper_kw": 0.0,
        "passive": False,
        "weight": 1.0,
        "import_price": 0.3,
        "export_price": 0.08,
        "battery_kw": 0.0,
        "battery_kwh": 0.0,
    }
    values = {k: np.full(len(nodes), given.get(k, v), type(v)) for k, v in defaults.items()}
    return Customers(names("c", len(nodes)), np.array(nodes), **values)


@dataclass
class Feeder:
    """`G` and `h` are worked out here by walking the tree, apart from the package's operators."""

    G: np.ndarray
    h: np.ndarray
    limits: Limits
    customers: Customers

    @property
    def bounds(self):
        return Bounds.of(self.customers)


def random_feeder(seed, kind="thermal", products=6, size=None):
    """`thermal` is the paper's model; `voltage` adds nearly parallel rows; `mixed` any signs."""
    rng = np.random.default_rng(seed)
    lines = size or int(rng.integers(1, 14))
    count = size or int(rng.integers(1, 12))
    parents = [int(rng.integers(max(0, i - 3), i + 1)) for i in range(lines)]
    customers = customers_at(
        rng.integers(0, lines + 1, count),
        contract_lower_kw=-rng.choice([1.0, 10.0, 30.0], count),
        contract_upper_kw=rng.choice([2.0, 15.0, 15.0, 40.0], count),
        guaranteed_lower_kw=-rng.choice([0.0, 0.0, 0.5], count),
        guaranteed_upper_kw=rng.choice([0.0, 1.0], count),
        weight=rng.choice([1.0, 2.0, 5.0], count),
    )
    below = np.zeros((lines, count))
    for customer, node in enumerate(customers.node):
        while node > 0:
            below[node - 1, customer], node = 1.0, parents[node - 1]
    rating = below.sum(axis=1)[:, None] + rng.integers(1, 12, (lines, products)) * 5.0
    G, h = np.vstack([below, -below]), np.vstack([rating, rating])
    if kind == "thermal":
        model = Dc()(tree_network(parents, rating[:, 0]), customers)
        return Feeder(G, h, model.grid(rating).limits, customers)
    if kind == "voltage":
        extra = below.T @ (below * rng.uniform(1e-4, 1e-3, (lines, 1)))
        extra = np.vstack([extra, -extra])
    else:
        extra = rng.normal(size=(6, count)) * (rng.random((6, count)) < 0.7)
    reach = np.abs(extra).sum(axis=1, keepdims=True)
    G = np.vstack([G, extra])
    h = np.vstack([h, reach * rng.uniform(1.5, 8, (len(extra), products)) + 1e-3])
    rows = np.arange(len(G))
    matrix = Operator.of(np.hstack([np.maximum(G, 0), np.maximum(-G, 0)]))
    return Feeder(G, h, Limits(matrix, h, h, rows % 3, 0 * rows, names("row", len(G))), customers)


def random_book(seed, envelopes: Envelopes, slots=None):
    """Ties, negative prices, empty books, several orders a customer and sales of a whole width."""
    rng = np.random.default_rng(seed)
    customers, products = envelopes.lower.shape
    shape = (slots or int(rng.integers(1, 3 * customers + 2)), products)
    present = rng.random(shape) < rng.choice([0.0, 0.6, 1.0, 1.0, 1.0], products)
    customer = rng.integers(0, customers, shape)
    width = np.take_along_axis(envelopes.upper - envelopes.lower, customer, axis=0)
    quantity = np.where(rng.random(shape) < 0.25, width, rng.integers(0, 25, shape))
    round_price = rng.integers(-1, 5, shape) / 100
    return OrderBook(
        id=np.where(present, np.arange(shape[0])[:, None] + 1, -1),
        customer=customer,
        is_buy=rng.random(shape) < 0.5,
        is_upper=rng.random(shape) < 0.5,
        is_reactive=np.zeros(shape, bool),
        quantity=quantity * present,
        price=np.where(rng.random(shape) < 0.7, round_price, rng.uniform(-0.02, 0.1, shape)),
    )


def random_exchange(seed, kind="thermal", solver=None, products=6, **sizes):
    """A random book on a random feeder's fair envelopes, shrunk in some products."""
    feeder, solver = random_feeder(seed, kind, products), solver or Pdhg(rescue=False)
    fair = allocate_by(LexMaxMin(), feeder.limits, feeder.bounds, Highs()).envelopes
    envelopes = Envelopes.from_reach(fair.reach * np.resize([1.0, 1.0, 0.5], products))
    book, draws = random_book(seed, envelopes, **sizes), Draws(0, np.arange(products))
    return feeder, Exchange(Grid(feeder.limits), envelopes, book, len(fair.lower), draws, solver)


def one_line_exchange(limit_kw, upper_kw, orders, products=1, solver=None):
    """Customers behind one line trade upper limits. An order is (customer, ±quantity, price)."""
    limits = Dc()(tree_network([0], [limit_kw]), customers_at([1] * len(upper_kw))).grid().limits
    upper = np.outer(upper_kw, np.ones(products))
    customer, quantity, price = (np.outer(a, np.ones(products)) for a in zip(*orders, strict=True))
    ids, yes = np.cumsum(np.ones(price.shape, int), axis=0), np.ones(price.shape, bool)
    book = OrderBook(ids, customer.astype(int), quantity > 0, yes, ~yes, abs(quantity), price)
    draws, solver = Draws(0, np.arange(products)), solver or Pdhg(rescue=False)
    return Exchange(Grid(limits), Envelopes(0 * upper, upper), book, len(upper), draws, solver)
