"""A study held in memory, whose p-values and outputs a test chooses. Nothing has to be run."""

import numpy as np
import pyarrow as pa
from scipy import special

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.estimates import MonteCarloEstimate
from mcstudy.analysis.matching import Matching
from mcstudy.analysis.measures import stored_values
from mcstudy.analysis.power import raw_power
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord
from mcstudy.store.sums import sums_of_outputs

R = 4000
NOISE = special.ndtri((np.random.default_rng(0).permutation(R) + 0.5) / R)  # without sampling error


def z_test(shift, noise=NOISE):
    """One-sided p-values. With the usual noise, exactly 5% are below 0.05 at shift 0."""
    return special.ndtr(-(noise + shift))


def z_power(shift):
    return special.ndtr(shift - special.ndtri(0.95))


def cell(name, reference=(), *, scenario="mine", nulls=None, methods=None, **parameters):
    """Valid unless it has a `reference`: the changes that make it so, or None if those are not known."""
    changes = None if reference is None else dict(reference)
    return CellRecord(name, scenario, parameters, changes == {}, changes, methods, R, None, nulls)


def method(name, parameters=(), **facts):
    return MethodRecord(name, name, dict(parameters), **facts)


def manifest(cells, methods, built_in=()):
    cells = [own._replace(methods=own.methods or list(range(len(methods)))) for own in cells]
    fingerprints = {f"mcstudy's code for {name}": "" for name in built_in}
    return Manifest({"alpha": [0.05], "scenarios": []}, {}, {}, fingerprints, list(methods), cells)


class MadeUp:
    """`p_values` and `outputs` are functions of a cell and a method."""

    def __init__(self, cells, methods, p_values=None, outputs=None, *, has_p_values=True):
        self.manifest, self.alphas, self.has_p_values = manifest(cells, methods), [0.05], has_p_values
        self.cells, self.methods = self.manifest.cells, self.manifest.methods
        self._p_values, self._outputs, rates, measured = {}, {}, [], []
        for own, test in self.manifest.cases():
            ids = {"cell_id": own.id, "method_id": test.id}
            self._outputs[own.id, test.id] = given = outputs(own, test) if outputs else {}
            p = p_values(own, test) if p_values else np.full(len(next(iter(given.values()), NOISE)), np.nan)
            self._p_values[own.id, test.id] = p
            missing = int(np.isnan(p).sum())
            counts = {"replications": len(p), "undefined": missing - missing // 4, "failed": missing // 4}
            counts |= {"rejections": int((p <= 0.05).sum()), "alpha": 0.05}
            trials = len(p) - missing
            rate = counts["rejections"] / trials if trials else np.nan
            counts |= {"rate": rate, "mcse": np.sqrt(rate * (1 - rate) / max(1, trials))}
            rates.append(ids | counts | {"estimand": self.manifest.estimand(own, test)})
            values = stored_values(sums_of_outputs(given) if given else {})
            measured += [ids | {"measure": name} | found._asdict() for name, found in values.items()]
        self.summary, self.performance = pa.Table.from_pylist(rates), pa.Table.from_pylist(measured)

    @property
    def matching(self):
        return Matching(self.manifest)

    def calibration(self, alpha):
        return Calibration(self, alpha)

    def case(self, *ids):
        return next(case for case in self.manifest.cases() if (case[0].id, case[1].id) == ids)

    def rate(self, cell_id, method_id, alpha):
        return raw_power(self.p_values(cell_id, method_id), alpha)

    def statistic_notes(self, cases, alphas, labels):
        assert not any(own.tail for _, own in cases)
        return []

    def column(self, name):
        return name

    def p_values(self, *ids):
        assert self.has_p_values
        return self._p_values[ids]

    def outputs(self, *ids):
        assert self.has_p_values
        return self._outputs[ids]

    def sums(self, *ids):
        return sums_of_outputs(self._outputs[ids]) if self._outputs[ids] else {}

    def require_replications(self, purpose):
        assert self.has_p_values, purpose


def mean_of(values):
    """Their mean, with each one's share in its error."""
    return MonteCarloEstimate(float(values.mean()), (values - values.mean()) / len(values))
